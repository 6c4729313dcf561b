"""What leaves the app: the report, layers and figures."""
