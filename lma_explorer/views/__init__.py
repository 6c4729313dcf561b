"""A file for each step or tab of the app. A view draws the state, and holds none of its own."""
