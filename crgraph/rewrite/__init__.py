"""Graph to equivalent graph. A node keeps its number through every rewrite."""
