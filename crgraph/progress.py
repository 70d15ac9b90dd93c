"""The progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


class Bar:
    def __init__(self, progress: Progress) -> None:
        self._progress, self._task = progress, progress.add_task("", total=None)

    def stage(self, description: str, total: int | None = None, completed: int = 0) -> None:
        self._progress.remove_task(self._task)
        self._task = self._progress.add_task(
            description, total=total, completed=completed, left="left" if total else ""
        )

    def reach(self, completed: int) -> None:
        self._progress.update(self._task, completed=completed)


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Bar]:
    """Drawn only where someone can watch it: on a terminal, or in a notebook."""
    console = Console(stderr=True)
    text, left = TextColumn("{task.description}"), TextColumn("{task.fields[left]}")
    shown = wanted and (console.is_terminal or console.is_jupyter)
    columns = (text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(compact=True), left)
    progress = Progress(*columns, console=console, transient=True, disable=not shown, refresh_per_second=5)
    bar = Bar(progress)
    bar.stage("Starting")
    with progress if shown else nullcontext():
        yield bar
