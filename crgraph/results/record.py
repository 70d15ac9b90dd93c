"""How a run was made, and what it said of itself."""

import platform
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

from crgraph.results.findings import NO_ROLES, Roles


class Account(NamedTuple):
    """What one sampler did after the warm-up."""

    node: str
    sampler: str
    acceptance: float  # NaN if it rejects nothing
    time: float  # as a share of all the samplers'


class Change(NamedTuple):
    """A call of `assign`, `add` or `remove`."""

    method: str
    nodes: list[str]
    sampler: str | None
    options: dict[str, Any]


class Tailoring(NamedTuple):
    """All that makes an MCMC differ from its model's default."""

    no_rewrite: list[str]
    integrate: bool | list[str]
    changes: list[Change]


@dataclass
class Record:
    seed: int
    warmup: int = 0
    thin: int = 1
    tailoring: Tailoring = field(default_factory=lambda: Tailoring([], False, []))
    registered: list[str] = field(default_factory=list)  # what the user had added from Python
    samplers: str = ""  # their table
    accounts: list[Account] = field(default_factory=list)
    roles: Roles = NO_ROLES
    setup_seconds: float = 0.0
    sampling_seconds: float = 0.0
    integration_error: float = 0.0
    doubts: list[str] = field(default_factory=list)  # its warnings, but for those that its draws alone can give
    versions: dict[str, str] = field(default_factory=dict)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))


@cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("crgraph", "numba", "numpy", "scipy")}
    return packages | {"python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
