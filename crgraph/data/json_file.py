"""JSON: an object of names, with nested lists by row and null for a missing value; or a list of such objects."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from crgraph.data.contents import Contents, Nameless, Sets
from crgraph.data.objects import to_datum
from crgraph.data.values import Datum
from crgraph.language.errors import ModelError, Position, Source

_GAP = re.compile(r"[\s,:]*")
_DECODER = json.JSONDecoder()


def read_json(source: Source) -> Contents:
    try:
        document = json.loads(source.text)
    except json.JSONDecodeError as error:
        here = Position(source, error.pos, error.pos + 1)
        raise ModelError(f"this is not valid JSON: {error.msg}", here, _fix(source.text, error.pos)) from None
    except (RecursionError, ValueError):
        raise ModelError(f"{source.name} nests lists too deeply, or holds a number that is too long") from None
    whole = Position(source, len(source.text) - len(source.text.lstrip()), len(source.text))
    if isinstance(document, dict):
        return Sets(source.name, [_variables(whole)])
    if isinstance(document, list) and document and all(isinstance(item, dict) for item in document):
        return Sets(source.name, [_variables(place) for _, place in _items(source, whole.start)])
    return Nameless(source.name, lambda name: to_datum(name, document, partial(_locate, whole)))


def _variables(braces: Position) -> dict[str, Datum]:
    data: dict[str, Datum] = {}
    items = _items(braces.source, braces.start)
    for (name, label), (value, place) in zip(items, items, strict=True):
        if name in data:
            raise ModelError(f"'{name}' is given twice", label, "remove one of the two.", [data[name].locate(())])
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
    if text.startswith("```", offset):
        return "remove the lines with ```."
    if re.search(r"<-|\blist\s*\(", text):
        return "this looks like R or BUGS data, so end the file's name in .R or .txt."
    if not text.lstrip().startswith("{"):
        return 'the file must hold one JSON object, such as {"n": 3, "y": [1, 0, 2]}.'
    if re.match(r",\s*[]}]", text[text.rfind(",", 0, offset + 1) :]):  # Pythons differ in which they point at
        return "remove the comma before the closing bracket."
    return "names need double quotes, values need commas between them, and every bracket needs its partner."
