"""The server, and its open pages."""
