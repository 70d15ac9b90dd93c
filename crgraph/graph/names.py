"""Nodes, by the names that users write: `N`, `phi[2]`, `s[1:10, ]`."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from crgraph.data.values import describe_shape
from crgraph.graph.declaration import span_name
from crgraph.graph.graph import Graph
from crgraph.language.errors import ModelError, did_you_mean
from crgraph.library.expression import Variable

Selection = str | Iterable[str]
_NAME = re.compile(r"([^\[\]\s]+)\s*(?:\[((?:\s*(?:\d+\s*(?::\s*\d+\s*)?)?,)*\s*(?:\d+\s*(?::\s*\d+\s*)?)?)\])?")


def split_names(selection: Selection) -> list[str]:
    """Commas part names, except within brackets. R's c("a", "b") will do too."""
    texts = [selection] if isinstance(selection, str) else selection
    texts = [re.sub(r"""^\s*c\(|\)\s*$|["']""", "", x) if x.lstrip().startswith("c(") else x for x in texts]
    return [name.strip() for text in texts for name in re.split(r",(?![^\[\]]*\])", text) if name.strip()]


def select(variables: Mapping[str, Variable], text: str) -> tuple[Variable, np.ndarray]:
    if not (written := _NAME.fullmatch(text)):
        raise ModelError(f"'{text}' is not the name of a node", fix="write it as N, phi[2] or s[1:10,1].")
    name, subscript = written.groups()
    if (variable := variables.get(name)) is None:
        unknowns = ", ".join(other.name for other in variables.values() if not other.constant)
        fix = did_you_mean(name, variables, f"choose from {unknowns}.")
        raise ModelError(f"the model has no variable called '{name}'", fix=fix)
    cells = np.arange(variable.values.size).reshape(variable.shape)
    if subscript is None or not subscript.strip():
        return variable, cells.ravel()
    indices = [[int(end) for end in index.split(":") if end.strip()] for index in subscript.split(",")]
    spans = [(ends[0], ends[-1]) if ends else (1, n) for ends, n in zip(indices, variable.shape, strict=False)]
    if len(indices) != cells.ndim or not all(1 <= a <= b <= n for (a, b), n in zip(spans, cells.shape, strict=True)):
        cause = f"'{text}' lies outside {name}, which holds {describe_shape(variable.shape)}"
        raise ModelError(cause, fix="check the indices, which start at 1.")
    return variable, cells[tuple(slice(a - 1, b) for a, b in spans)].ravel()


def describe(graph: Graph, nodes: np.ndarray) -> str:
    """A short name for a set of nodes, such as `alpha, s[1:77,1:2]` or `z[69:1000] (900 of them)`."""
    cells: dict[Variable, list[np.ndarray]] = {}
    for declaration, _, instances in graph.split(nodes):
        cells.setdefault(declaration.variable, []).append(declaration.cells(instances))
    return ", ".join(_describe_cells(variable, np.concatenate(parts)) for variable, parts in cells.items())


def _describe_cells(variable: Variable, cells: np.ndarray) -> str:
    if not variable.shape:
        return variable.name
    indices = np.array(np.unravel_index(cells, variable.shape))
    low, high = indices.min(axis=1), indices.max(axis=1)
    box = span_name(variable, *(int(np.ravel_multi_index(tuple(end), variable.shape)) for end in (low, high)))
    return box if np.prod(high - low + 1) == len(cells) else f"{len(cells)} of {box}"
