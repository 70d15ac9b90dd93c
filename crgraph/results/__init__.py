"""Draws, their summaries and their files."""
