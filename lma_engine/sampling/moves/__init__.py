"""The moves of the collapsed sampler. Each leaves the posterior exactly invariant."""
