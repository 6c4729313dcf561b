"""Draws to summaries and diagnostics."""
