"""The files that R writes."""
