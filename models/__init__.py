"""The bundled models. Each folder holds model.bug, data.json and about.toml."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple


class Bundled(NamedTuple):
    model: Path
    data: Path
    description: str
    settings: dict[str, Any]  # of its run, where the user gives none


def bundled() -> dict[str, Bundled]:
    found = {}
    for path in sorted(Path(__file__).parent.glob("*/about.toml")):
        about, folder = tomllib.loads(path.read_text(encoding="utf-8")), path.parent
        found[folder.name] = Bundled(folder / "model.bug", folder / "data.json", about["description"], about["run"])
    return found
