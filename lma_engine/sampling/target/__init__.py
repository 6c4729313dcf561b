"""The density that the collapsed sampler targets, and its gradient."""
