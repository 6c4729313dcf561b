"""An analysis made ready to fit: its rows on a mesh or a graph, and its models."""
