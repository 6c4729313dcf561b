"""Files to a clean table with geometry."""
