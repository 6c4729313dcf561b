"""Background jobs, worker processes and the run folder."""
