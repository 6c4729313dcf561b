"""The app and the command line. For statistics from Python, import `lma_engine`."""
