"""Sparse Cholesky factorisation on a fixed pattern."""
