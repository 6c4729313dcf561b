"""A visitor's work. It belongs to the server, and has no widgets."""
