"""The description of an analysis, and its validation. Nothing here reads data."""
