"""The model in a text: all of it, or one of those in an R script or an R Markdown page."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from crgraph.language.errors import ModelError, Position, Source, warn
from crgraph.language.extract import Extract
from crgraph.language.r_script import Found, Script
from crgraph.language.typography import plain

_CHUNK = re.compile(r"^[ \t]*(`{3,})[^\n]*\n(?P<code>.*?)^[ \t]*\1", re.MULTILINE | re.DOTALL)
_OPENING = re.compile(r"\s*(?:var\s+[^\W\d]|data\s*\{|model\b\s*[\w.]*\s*[;{]|\{)")
_VALUES_BELOW = re.compile(r"\}([^{}~<]*?\blist\s*\()")
_OF_R = (".r", ".rmd", ".qmd")
_CALLS_BUGS = {"bugs", "openbugs", "BRugsFit"}


class Listing(NamedTuple):
    extract: Extract
    dialect: str | None  # if the text around it shows one
    written_in_r: Mapping[str, Position]


def split_choice(path: str | Path) -> tuple[Path, str | None]:
    """`script.R:2` is the second model of script.R."""
    file, _, choice = str(path).rpartition(":")
    return (Path(file), choice) if not Path(path).exists() and Path(file).is_file() else (Path(path), None)


def find_model(source: Source, choice: str | None = None) -> Listing:
    if not source.text.strip():
        raise ModelError(f"{source.name} is empty", fix="write the model in it, as 'model { ... }'.")
    whole = plain(Extract.whole(source))
    chunks = [whole.between(*chunk.span("code")) for chunk in _CHUNK.finditer(whole.text)]
    found: list[Found] = []
    calls: set[str] = set()
    functions: dict[str, Position] = {}
    for chunk in chunks or [whole]:
        if _OPENING.match(chunk.code) and (not chunks or "~" in chunk.code):
            found.append(Found(chunk))
        else:
            script = Script(chunk)
            found += script.models()
            calls |= script.calls
            functions |= script.functions
    if not found and (chunks or Path(source.name).suffix.lower() in _OF_R):
        fix = 'start the file with model {, or put it in nimbleCode({...}), a string "model {...}" or a function().'
        raise ModelError(f"there is no model in {source.name}", fix=fix)
    model = _chosen(found or [Found(whole)], source, choice)
    if model.fault:
        raise model.fault
    only_bugs = calls & _CALLS_BUGS and not any("jags" in call.lower() for call in calls)
    return Listing(_without_values(model.extract), model.dialect or ("bugs" if only_bugs else None), functions)


def _chosen(found: Sequence[Found], source: Source, choice: str | None) -> Found:
    fitting = [
        model
        for number, model in enumerate(found, start=1)
        if choice in (None, str(number), *model.names, *(name.rpartition(".")[0] or name for name in model.names))
    ]
    exact = [model for model in fitting if choice in model.names]
    if len(exact or fitting) == 1:
        return (exact or fitting)[0]
    cause = f"{source.name} holds {len(found)} model{'s' * (len(found) > 1)}"
    cause += "" if choice is None else f", and {len(fitting) or 'none'} of them called '{choice}'"
    lines = (
        f"  {source.name}:{number:<3} at line {model.extract.position(0, 0).line:<5} {', '.join(model.names)}".rstrip()
        for number, model in enumerate(found, start=1)
    )
    fix = f"choose one by its number or its name, as in {source.name}:{len(found)}."
    raise ModelError("\n".join([f"{cause}:", *lines]), fix=fix)


def _without_values(extract: Extract) -> Extract:
    """A BUGS page often goes on to its data and initial values."""
    if not (values := _VALUES_BELOW.search(extract.code)):
        return extract
    place = extract.position(extract.text.rindex("list", 0, values.end()), values.end())
    warn("the lists below the model are not read from here", place, "save each as a file, for --data or --inits.")
    return extract.between(0, values.start(1))
