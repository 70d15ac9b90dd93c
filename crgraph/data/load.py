"""Data or initial values, from a file or from Python."""

from collections.abc import Mapping
from pathlib import Path

from crgraph.data.json_file import read_json
from crgraph.data.values import Datum, Given, to_datum
from crgraph.language.errors import ModelError, read_source


def load(given: Given | None) -> dict[str, Datum]:
    if given is None:
        return {}
    if isinstance(given, str | Path):
        return read_json(read_source(given))
    if not isinstance(given, Mapping):
        raise ModelError(f"expected a dict of values or the path of a JSON file, not a {type(given).__name__}")
    return {str(name): to_datum(str(name), value) for name, value in given.items()}
