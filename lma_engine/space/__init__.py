"""Meshes, neighbour graphs, and the sparse operators that they define."""
