"""The `crgraph` command. Numba is imported only once a model is to be built."""

from crgraph.cli import fitting, saved, simulating
from crgraph.cli.group import main

for _command in (*fitting.COMMANDS, *saved.COMMANDS, *simulating.COMMANDS):
    main.add_command(_command)

__all__ = ["main"]
