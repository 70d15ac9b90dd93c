"""What a site manager asks of a removal or a mixture. None of it depends on which group is in which slot."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from crgraph.results.blocks import each_thinned
from crgraph.results.summary import aligned

_MILESTONES = np.array([0.05, *np.arange(1, 10) / 10, 0.95, 0.99])  # the occasions shown are those that reach these
_LEAST_SHOWN = 0.005
_DRAWS_OF_ENTRIES = 10_000  # a chain; hundreds of occasions are in memory at once


class Roles(NamedTuple):
    """Nodes, by name, that mean the same in every model that has them."""

    left_behind: list[str]
    group_counts: list[str]
    entries: list[list[str]]  # for each removal, by occasion


NO_ROLES = Roles([], [], [])


def findings(roles: Roles, columns: Mapping[str, np.ndarray], each: int) -> Iterator[str]:
    """From at most `each` draws of each chain."""

    def drawn(names: list[str], each: int) -> Iterator[tuple[str, np.ndarray]]:
        return each_thinned({name: columns[name] for name in names if name in columns}, each)

    for name, draws in drawn(roles.left_behind, each):
        most, none = np.quantile(draws, 0.95, method="inverted_cdf"), np.mean(draws == 0)
        yield f"Left behind: P({name} = 0) = {none:.3f}, and with 95% probability {name} <= {most:.0f}."
    for name, draws in drawn(roles.group_counts, each):
        values, counts = np.unique(draws, return_counts=True)
        shown = [
            (f"{x:.0f}", f"{p:.2f}") for x, p in zip(values, counts / counts.sum(), strict=True) if p >= _LEAST_SHOWN
        ]
        yield "Number of groups:\n" + aligned(list(zip((name, "probability"), *shown, strict=True)))
    for names in _recorded_entries(roles, columns):
        arrived = np.cumsum([draws.ravel() for _, draws in drawn(names, min(each, _DRAWS_OF_ENTRIES))], axis=0)
        mean = arrived.mean(axis=1)
        occasions = np.unique([1, *np.searchsorted(mean, _MILESTONES * mean[-1]) + 1, len(names)])
        figures = [mean[occasions - 1], *np.quantile(arrived[occasions - 1], [0.025, 0.975], axis=1)]
        rows = [
            [label, *(f"{x:.2f}" for x in row)] for label, row in zip(("mean", "2.5%", "97.5%"), figures, strict=True)
        ]
        title = f"Share that had arrived, from {names[0]} to {names[-1]}:\n"
        yield title + aligned([["by occasion", *map(str, occasions)], *rows])


def listed(roles: Roles, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All but the arrivals, which are many and have a summary of their own."""
    apart = {name for names in _recorded_entries(roles, columns) for name in names}
    return {name: draws for name, draws in columns.items() if name not in apart} or dict(columns)


def _recorded_entries(roles: Roles, columns: Mapping[str, np.ndarray]) -> list[list[str]]:
    return [names for names in roles.entries if all(name in columns for name in names)]
