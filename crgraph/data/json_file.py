"""JSON: one object of names, with nested lists by row and null for a missing value."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from crgraph.data.values import Datum, to_datum
from crgraph.language.errors import ModelError, Position, Source, warn

_GAP = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


def read_json(source: Source) -> dict[str, Datum]:
    try:
        document = json.loads(source.text)
    except json.JSONDecodeError as error:
        here = Position(source, error.pos, error.pos + 1)
        raise ModelError(f"this is not valid JSON: {error.msg}", here, _fix(source.text, error.pos)) from None
    except (RecursionError, ValueError):
        raise ModelError(f"{source.name} nests lists too deeply, or holds a number that is too long") from None
    start = len(source.text) - len(source.text.lstrip())
    if not isinstance(document, dict):
        here = Position(source, start, start + 1)
        raise ModelError("the values have no names", here, 'write one object, such as {"n": 3, "y": [1, 0, 2]}.')
    data: dict[str, Datum] = {}
    items = _items(source, start)
    for (name, label), (value, place) in zip(items, items, strict=True):
        if name in data:
            raise ModelError(f"'{name}' is given twice", label, "remove one of the two.", [data[name].locate(())])
        if name.startswith(".RNG."):
            warn(f"{name} is a setting of JAGS, and is ignored", label, "remove it, and give a seed to the run.")
        else:
            data[name] = to_datum(name, value, partial(_locate, place))
    return data


def _items(source: Source, opening: int) -> Iterator[tuple[Any, Position]]:
    """The members of the valid list, or the keys and values of the valid object, that opens here."""
    end = opening + 1
    while source.text[start := _GAP.match(source.text, end).end()] not in "]}":  # type: ignore[union-attr]
        value, end = _DECODER.raw_decode(source.text, start)
        yield value, Position(source, start, end)


def _locate(place: Position, index: tuple[int, ...]) -> Position:
    for k in index:
        if place.source.text[place.start] == "[":
            place = next((inner for n, (_, inner) in enumerate(_items(place.source, place.start)) if n == k), place)
    return place


def _fix(text: str, offset: int) -> str:
    if re.match(r"(NA|None|nan)\b", text[offset:]):
        return "write null for a missing value."
    if text.startswith(("//", "/*", "#"), offset):
        return "remove the comment, which JSON does not allow."
    if re.search(r"<-|\blist\s*\(", text):
        return 'R and BUGS data files are not supported; save the values as one JSON object, such as {"y": [1, 0]}.'
    if not text.lstrip().startswith("{"):
        return 'the file must hold one JSON object, such as {"n": 3, "y": [1, 0, 2]}.'
    if text[:offset].rstrip().endswith(",") and text[offset : offset + 1] in "]}":
        return "remove the comma before the closing bracket."
    return "names need double quotes, values need commas between them, and every bracket needs its partner."
