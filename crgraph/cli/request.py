"""What the words of a command ask for: a model, its values and its samplers."""

from __future__ import annotations

import inspect
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import crgraph
from crgraph import models
from crgraph.data.load import files_named, load
from crgraph.data.values import some_of
from crgraph.defaults import seed_or_fresh
from crgraph.language.errors import ModelError, did_you_mean, warn
from crgraph.language.finding import split_choice
from crgraph.language.parser import parse_file
from crgraph.results.files import SAVED_FIT

_SAMPLER = re.compile(r"(?P<nodes>[^=()]+)=\s*(?P<name>\w+)\s*(?:\((?P<options>[^()]*)\))?\s*")


class Request:
    def __init__(
        self,
        model: str,
        data: Sequence[str],
        inits: Sequence[str],
        dialect: str | None,
        plugin: Sequence[Path],
        samplers: Sequence[str] = (),
        added: Sequence[str] = (),
        no_rewrite: Sequence[str] = (),
        integrate: Sequence[str] = (),
    ) -> None:
        self.data, self.inits, self.plugins, self.settings = list[Any](data), list[Any](inits), plugin, dict[str, Any]()
        self._path, self._dialect = model, dialect
        self._samplers, self._added = list(map(_parse_sampler, samplers)), list(map(_parse_sampler, added))
        self._no_rewrite = "" in no_rewrite or no_rewrite
        self._integrate = "" in integrate or integrate or False
        self.fresh_seed, self._saved = seed_or_fresh(), None
        file, bundled, example = split_choice(model)[0], models.bundled(), None
        if model in bundled and not file.is_file():
            self._path, self.settings = str(bundled[model].model), dict(bundled[model].settings)
            example = bundled[model]
        elif file.suffix.lower() == SAVED_FIT:
            self._saved = crgraph.load(file)
            self.settings = _settings_of(self._saved)
            self.data.insert(0, self._saved._given.data)
            self.inits = self.inits or list(self._saved._given.inits)
        elif not file.exists():
            nearby = [str(other) for other in file.parent.glob("*") if other.suffix == file.suffix.partition(":")[0]]
            fix = did_you_mean(model, [*bundled, *nearby], "check the path, or see `crgraph models`.")
            raise ModelError(f"there is no file or bundled model called '{model}'", fix=fix)
        self.settings.setdefault("seed", self.fresh_seed)
        # Read before numba is imported, so that a file's faults show at once.
        self.program = self._saved._given.program() if self._saved else parse_file(self._path)
        self._values = load(self.data)
        if example:
            self._take_from(example)

    def _take_from(self, example: models.Bundled) -> None:
        """Its data, unless the user gives an array: one survey's numbers must never fill the gaps in another's."""
        from crgraph.graph.flow import data_names
        from crgraph.graph.sizes import sizes_from

        theirs, used = load(example.data), data_names(self.program)
        own = {name: datum for name, datum in self._values.items() if name in used}
        if self._values and not own:
            cause = f"the model uses none of your data: it has {some_of(list(theirs))}"
            raise ModelError(cause, fix="say which of those yours are, as in --data y=FILE, or y=FILE:COLUMNS.")
        if any(name in theirs and theirs[name].array.ndim for name in own):
            self._values = {x: size for x, size in sizes_from(self.program, own).items() if x in theirs} | self._values
            if "monitor" in self.settings:  # its indices are the example's
                self.settings["monitor"] = re.sub(r"\[.*?\]", "", self.settings["monitor"])
        else:
            self._values = theirs | self._values
            self.data.insert(0, str(example.data))

    @classmethod
    def taken_from(cls, given: dict[str, Any]) -> Request:
        """The options that are its own are removed."""
        return cls(**{name: given.pop(name) for name in inspect.signature(cls).parameters if name in given})

    def model(self, seed: int | None) -> crgraph.Model:
        counted = re.findall(r"[\w.]+", " ".join(nodes for nodes, name, _ in self._samplers if name == "n_prior"))
        if self._saved:
            seed, counted = self._saved._given.seed, counted + self._saved._given.counted
        return crgraph.Model._of(self.program, self._values, self.inits or None, self._dialect, seed, counted)

    def mcmc(self, model: crgraph.Model) -> crgraph.MCMC:
        no_rewrite, integrate, changes = self._saved._record.tailoring if self._saved else ([], False, [])
        mcmc = crgraph.MCMC(model, no_rewrite=self._no_rewrite or no_rewrite, integrate=self._integrate or integrate)
        for change in changes:
            mcmc._setup.make(change)
        for k, (nodes, sampler, options) in enumerate(self._samplers):
            earlier = len(mcmc._setup.choices.added)
            mcmc.assign(nodes, sampler, **options)
            if k and len(mcmc._setup.choices.added) <= earlier:
                cause = f"--sampler '{nodes}={sampler}' takes the last nodes of a sampler that you chose before it"
                warn(cause, fix="to have both, give one as --add-sampler.")
        for nodes, sampler, options in self._added:
            mcmc.add(nodes, sampler, **options)
        return mcmc

    def is_saved_in(self, path: Path) -> bool:
        return self._saved is not None and os.path.realpath(self._path) == os.path.realpath(path)

    def refuse_to_overwrite(self, option: str, targets: Sequence[Path], also_read: Sequence[str] = ()) -> None:
        words = (word for word in (*self.data, *self.inits, *also_read) if isinstance(word, str))
        read = [split_choice(self._path)[0], *files_named(words), *self.plugins]
        for target in filter(os.path.exists, targets):  # Path's own fails on a name that is too long
            if any(map(target.samefile, filter(os.path.exists, read))):
                cause = f"{option} would overwrite {target}, which this command reads"
                raise ModelError(cause, fix="choose another file.")


def _settings_of(fit: crgraph.Fit) -> dict[str, Any]:
    draws, record = fit._draws, fit._record
    whole = (name for name, x in draws.recorded.items() if len(x.cells) == math.prod(x.shape))
    nodes = draws.nodes | {name: [name] for name in whole}
    counts = {"chains": draws.chains, "warmup": record.warmup, "draws": draws.length, "thin": record.thin}
    return counts | {"seed": record.seed, "monitor": [node for names in nodes.values() for node in names]}


def _parse_sampler(text: str) -> tuple[str, str, dict[str, Any]]:
    try:
        if not (parts := _SAMPLER.fullmatch(text)):
            raise ValueError
        pairs = [pair.split("=") for pair in (parts["options"] or "").split(",") if pair.strip()]
        return parts["nodes"], parts["name"], {key.strip(): _option_value(value.strip()) for key, value in pairs}
    except ValueError:
        fix = "write it as 'alpha,tau=block', or with options as 'lp=random_walk(moves=3)'."
        raise ModelError(f"cannot read --sampler '{text}'", fix=fix) from None


def _option_value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text[:1].isalpha():
        return text
    return int(text) if text.lstrip("+-").isdigit() else float(text)
