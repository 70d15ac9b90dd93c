"""A model with its data."""

import re
from collections.abc import Collection, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from html import escape
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from crgraph.codegen.density import JointDensity
from crgraph.data.load import load, load_each
from crgraph.data.values import Datum, Given
from crgraph.defaults import seed_or_fresh
from crgraph.graph import flow, views
from crgraph.graph.assemble import assemble
from crgraph.graph.given import complete_state
from crgraph.language import syntax
from crgraph.language.encoding import expanded
from crgraph.language.errors import ModelError, Source
from crgraph.language.nesting import deep_expressions
from crgraph.language.parser import parse, parse_exactly, parse_file
from crgraph.rewrite.observed_functions import as_formulas


class Ingredients(NamedTuple):
    """A model as plain values, to save or to send."""

    name: str
    text: str
    dialect: str | None
    seed: int
    counted: list[str]
    data: dict[str, np.ndarray]  # only what it uses
    observed: list[str]  # those of the data that have a distribution
    inits: list[dict[str, np.ndarray]]

    def by_role(self) -> dict[str, dict[str, np.ndarray]]:
        observed = {name: self.data[name] for name in self.observed}
        constant = {name: values for name, values in self.data.items() if name not in observed}
        return {"observed_data": observed, "constant_data": constant}

    def program(self) -> syntax.Program:
        return replace(parse_exactly(Source(self.name, self.text)), dialect=self.dialect)

    def model(self) -> "Model":
        return Model._of(self.program(), self.data, self.inits, None, self.seed, self.counted)


class Model:
    """A model in the language of JAGS, NIMBLE or BUGS, checked against its data. The text may be a whole R script.

    `data` maps names to numbers or arrays, or is a file, or a list of these. None and NaN are missing values.
    `inits` are the initial values of a run that is given none, and may hold variables that no statement defines.
    `dialect` is "jags", "nimble" or "bugs", for text that they read differently; by default the text decides.
    `seed` fixes the draws of a `data` block.
    """

    def __init__(
        self,
        text: str,
        data: Given | None = None,
        *,
        inits: Given | None = None,
        dialect: str | None = None,
        seed: int | None = None,
        name: str = "<model>",
    ) -> None:
        if not isinstance(text, str) or re.fullmatch(r"[^{\n]+\.\w+(:[\w.]+)?", text):
            raise ModelError(f"Model takes the text of a model, not {text!r}", fix="for a file, use Model.from_file.")
        self._build(parse(Source(name, text)), data, inits, dialect, seed)

    @classmethod
    def from_file(
        cls,
        path: str | Path,
        data: Given | None = None,
        *,
        inits: Given | None = None,
        dialect: str | None = None,
        seed: int | None = None,
    ) -> "Model":
        """Of several models in an R script, "script.R:2" is the second, and "script.R:name" the one of that name."""
        return cls._of(parse_file(expanded(path)), data, inits, dialect, seed)

    @classmethod
    def _of(cls, *parts: Any) -> "Model":
        """From the arguments of `_build`."""
        model = cls.__new__(cls)
        model._build(*parts)
        return model

    @deep_expressions()
    def _build(
        self,
        program: syntax.Program,
        data: Given | None,
        inits: Given | None,
        dialect: str | None,
        seed: int | None,
        counted: Collection[str] = (),
    ) -> None:
        if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
            raise ModelError(f"seed must be a whole number, 0 or more, but it is {seed!r}")
        self._program, self._source, self._data = program, program.source, load(data)
        self._seed = seed_or_fresh(seed)
        self._settings = (load_each(inits), dialect, self._seed, counted)
        built = assemble(program, self._data, *self._settings)
        self._block, graph, self._variables, self._inits = built
        self._graph = as_formulas(graph)

    def _with_data(self, data: Given) -> "Model":
        return self._of(self._program, data, *self._settings)

    def _ingredients(self, inits: Sequence[Mapping[str, Datum]] | None = None) -> Ingredients:
        """`inits` stand in place of its own initial values, but for the constants that it took from those."""
        program, (given, dialect, seed, counted) = self._program, self._settings
        used = flow.data_names(program)
        if inits is not None:
            constants = {name: x for name, x in given[0].items() if name not in self._inits[0]}
            given = [constants | dict(each) for each in inits]
        data, starts = _readable(self._data, used), [_readable(each, used) for each in given]
        observed = sorted({x.name for x in syntax.statements(program.model) if x.stochastic} & data.keys())
        path = Path(self._source.name)  # a fit is passed on, and need not show its owner's folders
        name = "/".join(path.parts[-2:]) if path.is_absolute() else self._source.name
        about = (name, program.text, dialect or program.dialect, int(seed), list(counted))
        return Ingredients(*about, data, observed, starts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ingredients.model, (self._ingredients(),)

    @cached_property
    @deep_expressions()
    def graph(self) -> nx.DiGraph:
        """The DAG of the statements. Its nodes have `variable`, `kind`, `distribution`, `line`, `size` and `lagged`."""
        return views.declaration_dag(self._graph)

    def element_graph(self) -> nx.DiGraph:
        """The DAG of single nodes, such as `y[3]`, with an edge from each unknown to the nodes that read it."""
        return views.element_dag(self._graph)

    @deep_expressions()
    def log_density(self, values: Given) -> float:
        """The joint log density of the data and these values of every unknown; -inf where they are not valid."""
        return self._joint_density(complete_state(self._graph, self._variables, load(values)))

    @cached_property
    def _joint_density(self) -> JointDensity:
        return JointDensity(self._graph)

    def __repr__(self) -> str:
        graph = self._graph
        size = f"{graph.latent.sum()} unknown and {graph.observed.sum()} observed nodes"
        draws = any(statement.stochastic for statement in syntax.statements(self._program.data))
        return f"<Model {self._source.name}: {size}{f', its data block drawn with seed {self._seed}' * draws}>"

    @deep_expressions()
    def _picture(self) -> str:
        from crgraph.graph.picture import draw

        return draw(self._block, self._graph)

    def _repr_html_(self) -> str:
        text = f"<details><summary>Its text</summary><pre>{escape(self._program.text.strip())}</pre></details>"
        return f'<p>{escape(repr(self).strip("<>"))}</p><div style="overflow: auto">{self._picture()}</div>{text}'


def _readable(values: Mapping[str, Datum], used: Container[str]) -> dict[str, np.ndarray]:
    found = {}
    for name in filter(used.__contains__, values):
        with suppress(ModelError):  # initial values that were never needed
            found[name] = values[name].array
    return found
