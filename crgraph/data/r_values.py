"""R's objects, from text or from a binary file, and which of them are the data."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crgraph.data.cells import read_factor
from crgraph.data.contents import Contents, Nameless, Sets, pooled
from crgraph.data.objects import frame_datum, to_datum
from crgraph.data.spelling import spelled
from crgraph.data.values import Datum, unusable
from crgraph.language.errors import ModelError, Position, warn

_STARTS = re.compile(r"(^|[._])(init(s|ial.*|[._\d].*|vals|values)?|inits.*)$|inits\d*$", re.IGNORECASE)
_NOT_PLAIN_NUMBERS = {"Date", "POSIXct", "integer64"}

Note = tuple[str, Position | None, str]  # a cause, its place and its fix


@dataclass(frozen=True, eq=False)
class RValue:
    """A vector of floats or of strings, with an array's elements by column; or a list; or something else."""

    items: "np.ndarray | list[RValue]"
    attributes: "Mapping[str, RValue]" = field(default_factory=dict)
    at: Position | None = None
    place: Callable[[int], Position | None] | None = None  # of each element
    fault: Note | None = None  # why it is not data; its cause follows the variable's name
    doubt: Note | None = None  # likewise, a warning

    def strings(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        items = found.items.tolist() if found and isinstance(found.items, np.ndarray) else []
        return [spelled(item) if isinstance(item, float) else item or "" for item in items]

    @property
    def shape(self) -> tuple[int, ...]:
        if "dim" in self.attributes:
            return tuple(map(int, self.strings("dim")))
        return () if len(self.items) == 1 else (len(self.items),)

    @property
    def is_frame(self) -> bool:
        return isinstance(self.items, list) and "data.frame" in self.strings("class")

    @property
    def is_list(self) -> bool:
        """A fitted model is a list too, but has a class."""
        return isinstance(self.items, list) and not self.fault and set(self.strings("class")) <= {"list"}

    @property
    def members(self) -> list[tuple[str, "RValue"]]:
        names = self.strings("names") + [""] * len(self.items)
        return list(zip(names, self.items, strict=False)) if isinstance(self.items, list) else []

    @property
    def is_named_list(self) -> bool:
        return self.is_list and all(name for name, _ in self.members)

    @property
    def is_list_of_lists(self) -> bool:
        return self.is_list and len(self.items) > 0 and all(item.is_named_list for _, item in self.members)

    def element(self, k: int) -> Position | None:
        return self.place(k) if self.place else self.at

    def take(self, order: np.ndarray, attributes: "Mapping[str, RValue]") -> "RValue":
        items = np.asarray(self.items)[order]
        return replace(self, items=items, attributes=attributes, place=lambda k: self.element(int(order[k])))


def not_data(what: str, at: Position | None, fix: str = "work it out in R, and save its numbers.") -> RValue:
    return RValue([], at=at, fault=(what, at, fix))


def r_datum(name: str, value: RValue, file: str) -> Datum:
    shape, classes = value.shape, value.strings("class")

    def locate(index: tuple[int, ...]) -> Position | None:
        if not index or len(index) < len(shape) or not isinstance(value.items, np.ndarray):
            return value.at
        return value.element(sum(k * math.prod(shape[:d]) for d, k in enumerate(index[: len(shape)])))

    if value.is_frame:
        return frame_datum(name, _members(value, file), locate)
    if isinstance(value.items, list) or _NOT_PLAIN_NUMBERS.intersection(classes):
        kind = f"is of R's class {classes[0]}, not plain numbers" if classes else "is a list, not an array"
        what, at, fix = value.fault or (kind, value.at, "make it a vector or an array of numbers in R.")
        return unusable(ModelError(f"{name}{'' if at else f' in {file}'} {what}", at, fix), locate)
    array = value.items.reshape(shape, order="F")

    def read() -> np.ndarray:
        if value.doubt:
            warn(f"{name} {value.doubt[0]}", *value.doubt[1:])
        if "levels" in value.attributes and array.dtype != object:
            return read_factor(name, np.array(array, order="C"), value.strings("levels"), locate)
        return to_datum(name, array, locate).array

    return Datum(read, locate)


def _members(value: RValue, file: str) -> dict[str, Datum]:
    found: dict[str, Datum] = {}
    for name, item in value.members:
        if not name:
            raise ModelError(f"a value in {file} has no name", item.at, "name each, as in list(n = 3, y = c(1, 0)).")
        if name in found:
            fix = "remove one of the two."
            raise ModelError(f"'{name}' is given twice in {file}", item.at, fix, [found[name].locate(())])
        if item.is_list and not item.items:  # NULL
            continue
        one_row = value.is_frame and item.shape == ()
        found[name] = r_datum(name, replace(item, attributes={**item.attributes, **dims(1)}) if one_row else item, file)
    return found


def dims(*lengths: int) -> dict[str, RValue]:
    return {"dim": RValue(np.array(lengths, float))}


def unassigned(file: str, values: Sequence[RValue]) -> Contents:
    """Values that stand alone, as in a BUGS file, an .rds, or what dput writes."""
    first = values[0]
    if len(values) > 1:
        if odd := next((value for value in values if not value.is_list), None):
            raise ModelError("this value has no name", odd.at, "write it as y <- ..., or inside list(y = ...).")
        return Sets(file, [_members(value, file) for value in values])
    if first.fault and not first.at:
        raise _no_r_runs(f"the value in {file}", first)
    if first.is_frame:
        return _Frame(file, first)
    if first.is_list_of_lists and not first.is_named_list:
        return Sets(file, [_members(item, file) for _, item in first.members])
    if first.is_list:
        _members(first, file)  # for its faults
        return Workspace(file, dict(first.members), is_list=True)
    return Nameless(file, lambda name: r_datum(name, first, file))


def _no_r_runs(subject: str, value: RValue) -> ModelError:
    assert value.fault
    what, at, _ = value.fault
    fix = "save its numbers, as in list(inits(), inits()) for two chains. Initial values may also be left out."
    return ModelError(f"{subject} {what}, and crgraph runs no R", at, fix)


@dataclass
class _Frame(Contents):
    frame: RValue

    def variables(self) -> dict[str, Datum]:
        return _members(self.frame, self.file)

    def array(self, name: str, part: str) -> Datum:
        return super().array(name, part) if part else r_datum(name, self.frame, self.file)


@dataclass
class Workspace(Contents):
    """Named objects. Lists among them are opened, since scripts gather their data in one; and so are data frames."""

    objects: Mapping[str, RValue]
    is_list: bool = False

    def variables(self) -> dict[str, Datum]:
        lists = {name: x for name, x in self.objects.items() if x.is_named_list and not _STARTS.search(name)}
        loose = {name: r_datum(name, x, self.file) for name, x in self.objects.items() if name not in lists}
        frames = {name: x for name, x in self.objects.items() if x.is_frame and not self.is_list}
        others = self._opened(frames) | loose
        listed = self._opened(lists)
        if listed and not self.is_list:
            others = {name: self._beside(name, datum, list(lists)) for name, datum in others.items()}
        return listed | others if self.is_list else others | listed

    def chains(self) -> list[dict[str, Datum]]:
        lists = {name: x for name, x in self.objects.items() if (x.is_named_list or x.is_list_of_lists) and x.items}
        chosen = [x for name, x in lists.items() if _STARTS.search(name)]
        for name, x in self.objects.items():
            if not chosen and _STARTS.search(name) and x.fault:
                raise _no_r_runs(f"{name} in {self.file}", x)
        if not chosen and (len(lists) > 1 or len(lists) == len(self.objects) or not self.is_list):
            chosen = list(lists.values())
        sets = [inner for x in chosen for inner in (x.items if x.is_list_of_lists else [x])]
        return [_members(x, self.file) for x in sets] or [self.variables()]

    def array(self, name: str, part: str) -> Datum:
        outer, _, inner = part.replace("$", ":").partition(":")
        wanted = outer or (next(iter(self.objects)) if len(self.objects) == 1 else name)
        if (found := self.objects.get(wanted)) is None:
            return super().array(name, part)
        if inner or found.is_list:
            return Sets(f"{self.file}:{wanted}", [_members(found, self.file)]).array(name, inner)
        return r_datum(name, found, self.file)

    def part(self, name: str) -> Contents:
        if (found := self.objects.get(name)) is None:
            return super().part(name)
        return unassigned(f"{self.file}:{name}", [found])

    def _opened(self, groups: Mapping[str, RValue]) -> dict[str, Datum]:
        return pooled(self.file, ((name, _members(value, self.file)) for name, value in groups.items()))

    def _beside(self, name: str, datum: Datum, lists: Sequence[str]) -> Datum:
        """A script that simulates data keeps the true parameters beside them, which must not pass as observed."""
        outside, place = f"not in the list {' or '.join(lists)}", datum.locate(())

        def read() -> np.ndarray:
            cause = f"'{name}' is taken as data from {self.file}, though it is {outside}"
            warn(cause, place, "put it in the list if it is data, and remove it from the file if not.")
            return datum.array

        fix = f"take the list alone: --data {self.file}:{lists[0]}. If {name} is data, add --data {name}={self.file}"
        loose = Datum(read, datum.locate)
        loose.if_defined = ModelError(f"{self.file} has values for the model's '{name}', {outside}", place, fix)
        return loose
