"""Markov chains: their state, their moves and their warm-up."""
