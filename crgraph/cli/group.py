"""The command itself, and how faults and warnings reach the user."""

import atexit
import gc
import sys
import warnings
from bdb import BdbQuit
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from crgraph.language.errors import ModelError, ModelWarning, Notice

_FAULT, INTERRUPTED = 2, 130


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = lambda message, *_, **__: tell("Warning", message)
            try:
                return super().invoke(context)
            except ModelError as error:
                tell("Error", "\n\nError: ".join(map(str, error.faults)))
                if len(error.faults) > 1:
                    print(f"\n{len(error.faults)} faults were found.", file=sys.stderr)
            except MemoryError:
                tell(
                    "Error", "there is not enough memory\nFix: monitor fewer nodes, keep fewer draws, or use less data."
                )
            except (KeyboardInterrupt, BdbQuit) as stop:
                tell("Stopped", str(stop) or "the run was interrupted")
                sys.exit(INTERRUPTED)
        sys.exit(_FAULT)


def tell(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="crgraph")
def main() -> None:
    """Compiled MCMC for capture-recapture models written in the BUGS language. Try: crgraph run hares"""
    atexit.register(gc.freeze)  # a last collection of numba's objects would take a seventh of a short run


@contextmanager
def held_back() -> Iterator[list[Warning | str]]:
    """The warnings that should stand below the summary."""
    held: list[Warning | str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda x, *_, **__: tell("Warning", x) if isinstance(x, Notice) else held.append(x)
        yield held
