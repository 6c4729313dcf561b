"""The rows that a model is fitted to, and the notes that they call for."""
