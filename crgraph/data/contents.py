"""What a file holds, and the three ways to ask for it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crgraph.data.values import Datum, some_of
from crgraph.language.errors import ModelError, did_you_mean


@dataclass
class Contents(ABC):
    file: str

    @abstractmethod
    def variables(self) -> dict[str, Datum]:
        """As data."""

    def chains(self) -> list[dict[str, Datum]]:
        """As initial values: one set, or several."""
        return [self.variables()]

    def array(self, name: str, part: str) -> Datum:
        """As the one variable `name`. A `part` that is not empty says which."""
        variables = self.variables()
        if (part or name) in variables:
            return variables[part or name]
        if len(variables) == 1 and not part:
            return next(iter(variables.values()))
        raise self.lacks(name, part, list(variables))

    def part(self, name: str) -> "Contents":
        """One of its lists, as if that were a file."""
        raise ModelError(
            f"{self.file} has no list called '{name}'", fix=f"for one array, write NAME={self.file}:{name}"
        )

    def lacks(self, name: str, part: str, known: Sequence[str]) -> ModelError:
        choose = f"choose one, as in {name}={self.file}:{known[0]}" if known else "check the file."
        cause = f"{self.file} has no '{part or name}'; it holds {some_of(known) or 'nothing'}"
        return ModelError(cause, fix=did_you_mean(part or name, known, choose))

    def nameless(self) -> ModelError:
        fix = f"say which variable they are, as in --data y={self.file}"
        return ModelError(f"the values in {self.file} have no names", fix=fix)


@dataclass
class Sets(Contents):
    """Sets of named values: one for each chain, or else parts of the data."""

    sets: list[dict[str, Datum]]

    def variables(self) -> dict[str, Datum]:
        joined: dict[str, Datum] = {}
        for name, datum in (item for variables in self.sets for item in variables.items()):
            if name in joined:
                cause, fix = f"'{name}' is given twice in {self.file}", "only initial values may come in several sets."
                raise ModelError(cause, datum.locate(()), fix, [joined[name].locate(())])
            joined[name] = datum
        return joined

    def chains(self) -> list[dict[str, Datum]]:
        return self.sets


@dataclass
class Nameless(Contents):
    """One array."""

    named: Callable[[str], Datum]

    def variables(self) -> dict[str, Datum]:
        raise self.nameless()

    def array(self, name: str, part: str) -> Datum:
        if part:
            raise ModelError(f"{self.file} is one array, with no part '{part}'", fix=f"write {name}={self.file}")
        return self.named(name)


def pooled(file: str, groups: Iterable[tuple[str, Mapping[str, Datum]]]) -> dict[str, Datum]:
    """The variables of several sheets or lists. A name that they share can be used only if they agree on it."""
    found: dict[str, list[tuple[str, Datum]]] = {}
    for group, variables in groups:
        for name, datum in variables.items():
            found.setdefault(name, []).append((group, datum))

    def agreed(name: str) -> Datum:
        (group, first), *others = found[name]

        def read() -> np.ndarray:
            for other, datum in others:
                if not np.array_equal(first.array, datum.array, equal_nan=True):
                    cause = f"{file} has one '{name}' in {group} and another in {other}"
                    fix = f"choose one, as in --data {name}={file}:{group}:{name}"
                    raise ModelError(cause, first.locate(()), fix, [datum.locate(())])
            return first.array

        return Datum(read, first.locate)

    return {name: agreed(name) for name in found}
