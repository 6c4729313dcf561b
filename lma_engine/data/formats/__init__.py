"""File formats, each read to a `Table`."""
