"""Expectation propagation (EP) on the sampler's own system, and the quick fit that it gives."""
