"""Neighbour files and objects, each read to a `NeighbourList`."""
