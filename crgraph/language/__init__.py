"""Model text to a syntax tree, and errors that point into that text."""
