"""Where chains run: local workers, a Dask cluster, and the queue for them."""
