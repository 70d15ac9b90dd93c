"""The `crgraph` command."""

from crgraph.cli.commands import main

__all__ = ["main"]
