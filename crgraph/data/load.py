"""Data or initial values, from files, from words on the command line, or from Python."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crgraph.data.contents import Contents
from crgraph.data.files import read_file
from crgraph.data.json_file import read_json
from crgraph.data.objects import is_frame, to_datum
from crgraph.data.r_text import read_r_value
from crgraph.data.spelling import number
from crgraph.data.values import Datum, Given
from crgraph.language.encoding import expanded
from crgraph.language.errors import ModelError, Source

_NAMED = re.compile(r"\s*([A-Za-z][\w.]*)\s*=\s*(.*?)\s*", re.DOTALL)
_FILE_NAME = re.compile(r"[^()\[\]]*\.[A-Za-z]\w+(:.*)?|[A-Za-z~/][^()]*")
_OF_THE_GENERATOR = (".RNG.", ".Random.seed")  # what JAGS and R keep of their random numbers


class _Word(NamedTuple):
    """`name=value`, or `name=path:part`."""

    text: str
    name: str
    value: str
    path: Path | None
    part: str = ""


def load(given: Given | None) -> dict[str, Datum]:
    """From one source or a list of them, in which later values override earlier ones."""
    if given is None:
        return {}
    if isinstance(given, list | tuple):
        return {name: datum for item in given for name, datum in load(item).items()}
    if word := _word(given):
        return {word.name: _read_word(word)}
    if isinstance(given, str | os.PathLike):
        return _wanted(_contents(given).variables())
    if not isinstance(given, Mapping) and not is_frame(given):
        cause = f"expected a dict of values, a data frame or the path of a file, not a {type(given).__name__}"
        raise ModelError(cause, fix='give each value its name, as in {"y": y}.')
    return _wanted(_from_python(given))


def load_each(given: Given | Sequence[Given] | None) -> list[dict[str, Datum]]:
    """Initial values: one set, or one for each chain. A word such as `N=100` goes into them all."""
    shared: dict[str, Datum] = {}
    chains: list[dict[str, Datum]] = []
    items: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    for item in items:
        if _word(item):
            shared |= (values := load(item))
            chains = [chain | values for chain in chains]
        elif isinstance(item, str | os.PathLike):
            chains += [shared | _wanted(chain) for chain in _contents(item).chains()]
        else:
            chains.append(shared | load(item))
    return chains or [shared]


def files_named(words: Iterable[str | os.PathLike[str]]) -> list[Path]:
    paths = (word.path if (word := _word(text)) else _split(os.fspath(text))[0] for text in words)
    return [path for path in paths if path]


def _wanted(variables: dict[str, Datum]) -> dict[str, Datum]:
    return {name: datum for name, datum in variables.items() if not name.startswith(_OF_THE_GENERATOR)}


def _from_python(values: Any) -> dict[str, Datum]:
    variables: dict[str, Datum] = {}
    for name, value in ((str(key), value) for key, value in values.items()):
        if name in variables:
            raise ModelError(f"'{name}' is given twice", fix="rename or remove one of the two.")
        is_file = isinstance(value, os.PathLike)
        variables[name] = read_file(expanded(value)).array(name, "") if is_file else to_datum(name, value)
    return variables


def _exists(text: str) -> bool:
    return os.path.exists(expanded(text))  # noqa: PTH110 (Path's own fails on a long word)


def _word(text: Any) -> _Word | None:
    if not isinstance(text, str) or not (parts := _NAMED.fullmatch(text)) or _exists(text):
        return None
    name, value = parts.groups()
    if number(value) is not None or value in ("T", "F", "pi"):
        return _Word(text, name, value, None)
    path, part = _split(value)
    return _Word(text, name, value, path if part or _exists(value) or _FILE_NAME.fullmatch(value) else None, part)


def _split(text: str) -> tuple[Path, str]:
    """`path:part`, where a path may have colons of its own."""
    for end in (len(text), *(colon.start() for colon in re.finditer("(?<=.):", text))):
        if _exists(text[:end]) and number(text[:end]) is None:
            return expanded(text[:end]), text[end + 1 :]
    return expanded(text), ""


def _contents(file: str | os.PathLike[str]) -> Contents:
    path, part = _split(os.fspath(file))
    return read_file(path).part(part) if part else read_file(path)


def _read_word(word: _Word) -> Datum:
    if word.path:
        return read_file(word.path).array(word.name, word.part)
    if not word.value or re.fullmatch(r"[-\d.]+([, ]+[-\d.]+)+", word.value):
        fix = f"write {word.name}=2.5 for one number, '{word.name}=c(1,2,3)' for several, or {word.name}=FILE."
        raise ModelError(f"cannot read '{word.text}'", fix=fix)
    if word.value.startswith("["):
        return read_json(Source("<command line>", word.value)).array(word.name, "")
    return read_r_value(word.name, Source("<command line>", f"{word.name}={word.value}"))
