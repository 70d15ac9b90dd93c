"""Numba source for parts of a graph, the helpers that it calls, and its cache on disk."""
