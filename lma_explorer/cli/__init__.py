"""The command line."""

from lma_explorer.cli.arguments import main

__all__ = ["main"]
