"""The part of a fit that is compiled once, and serves every model."""
