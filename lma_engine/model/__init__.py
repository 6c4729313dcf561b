"""Families, fields, priors and simulation."""
