"""Faults in what the user gave us, each with its place, its cause and the likely fix."""

import difflib
import linecache
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Integral
from traceback import walk_stack

_EXCERPT_WIDTH = 100
_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


@dataclass(frozen=True)
class Source:
    """The text of a model or a data file."""

    name: str
    text: str = field(repr=False)


@dataclass(frozen=True)
class Position:
    """A stretch of a source, by character offsets."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return " ".join(self.source.text[self.start : self.end].split())

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The line, cut to fit a terminal, with carets under this stretch."""
        offset = self.column - 1
        line = self.source.text[self.start - offset :].partition("\n")[0].replace("\t", " ").rstrip()
        if offset > _EXCERPT_WIDTH - 20:
            line, offset = "..." + line[offset - 40 :], 43
        if len(line) > _EXCERPT_WIDTH:
            line = line[:_EXCERPT_WIDTH] + "..."
        line = "".join(character if character.isprintable() else "?" for character in line)
        carets = "^" * max(1, min(self.end - self.start, len(line) - offset))
        margin = f"{self.line:>4} | "
        return f"{margin}{line}\n{'| ':>{len(margin)}}{' ' * offset}{carets}"


def line_position(file: str, number: int | None) -> Position | None:
    """A line of the user's Python, in a file or a notebook."""
    lines = linecache.getlines(file)
    if number is None or not 0 < number <= len(lines):
        return None
    line, before = lines[number - 1], sum(map(len, lines[: number - 1]))
    return Position(Source(file, "".join(lines)), before + len(line) - len(line.lstrip()), before + len(line.rstrip()))


def _compose(cause: str, position: Position | None, fix: str, also: Iterable[Position | None]) -> str:
    lines = [f"{position}: {cause}", position.excerpt()] if position else [cause]
    for other in filter(None, also):
        lines += [f"{other}:", other.excerpt()]
    return "\n".join([*lines, f"Fix: {fix}"] if fix else lines)


class ModelError(ValueError):
    """A fault in a model, its data or the way that it is run."""

    def __init__(
        self, cause: str, position: Position | None = None, fix: str = "", also: Iterable[Position | None] = ()
    ) -> None:
        self.cause, self.position, self.fix, self.also = cause, position, fix, tuple(also)
        self.faults: tuple[ModelError, ...] = (self,)  # or all those that it reports together
        super().__init__(_compose(cause, position, fix, self.also))

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ModelError, (str(self),)


class ModelWarning(UserWarning):
    """Something that may make a result misleading."""


class Notice(ModelWarning):
    """One that should not wait for the end of a long run."""


def warn(cause: str, position: Position | None = None, fix: str = "", kind: type[Warning] = ModelWarning) -> None:
    """The warning is laid at the line of the user's program that called us."""
    if (noted := _noted.get()) is not None:
        noted.append(_compose(cause, position, fix, ()))
        return
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in walk_stack(sys._getframe())]
    level = next((k for k, name in enumerate(packages, start=1) if name not in ("crgraph", "lark", "contextlib")), 1)
    warnings.warn(_compose(cause, position, fix, ()), kind, stacklevel=level)


@contextmanager
def warnings_noted() -> Iterator[list[str]]:
    """Collects this thread's warnings, in place of giving them. Python's own filters are shared by all threads."""
    token = _noted.set(noted := list[str]())
    try:
        yield noted
    finally:
        _noted.reset(token)


def did_you_mean(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A suggestion of the nearest known name, followed by `otherwise`."""
    others = sorted(set(known) - {name})
    by_lower_case = {other.lower(): other for other in others}
    nearest = [other for other in others if other.lower() == name.lower()] or difflib.get_close_matches(name, others, 1)
    nearest = nearest or [by_lower_case[other] for other in difflib.get_close_matches(name.lower(), by_lower_case, 1)]
    if not nearest:
        return otherwise
    question = f"did you mean '{nearest[0]}'?"
    return f"{question} If not, {otherwise}" if otherwise else question


def check_counts(least: int, **counts: object) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or int(count) < least:
            raise ModelError(f"{name} must be a whole number, {least} or more, but it is {count!r}")
