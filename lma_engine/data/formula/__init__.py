"""The formula: its syntax, its safe arithmetic, and the design that it gives."""
