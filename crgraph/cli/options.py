"""The options that commands share."""

import re
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import click

from crgraph.language.dialects import DIALECTS

_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BARE = ("--integrate", "--no-rewrite")


def stated(given: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that were left out, so that Python's defaults are the only ones."""
    return {name: value for name, value in given.items() if value not in (None, ())}


class SamplingCommand(click.Command):
    """In `run --integrate model.bug`, click would take the model for the option's value, which may be left out."""

    def parse_args(self, context: click.Context, words: list[str]) -> list[str]:
        try:
            return super().parse_args(context, list(words))
        except click.MissingParameter:
            bare = [k for k, word in enumerate(words[:-1]) if word in _BARE and not words[k + 1].startswith("-")]
            if not bare:
                raise
        return super().parse_args(context, [f"{word}=" if k == bare[-1] else word for k, word in enumerate(words)])


def file(name: str, text: str, **settings: Any) -> Any:
    return click.option(name, type=click.Path(path_type=Path), metavar="FILE", help=text, **settings)


def duration(_: object, __: object, text: str | None) -> float | None:
    if text is None:
        return None
    parts = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([a-z]*)", text.strip().lower())
    if not parts or parts[2] not in _SECONDS or not float(parts[1]):
        raise click.BadParameter(f"'{text}' is not a length of time. Write 90 or 90s, 30m, 2h or 1d.")
    return float(parts[1]) * _SECONDS[parts[2]]


def _options(*options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def model_options(command: Callable[..., None]) -> Callable[..., None]:
    return _options(
        click.argument("model"),
        click.option(
            "--data",
            multiple=True,
            metavar="FILE",
            help="A data file, or y=FILE, or M=500. May be repeated, and later values override earlier ones.",
        ),
        click.option(
            "--inits", multiple=True, metavar="FILE", help="Initial values, given like data: once, or for each chain."
        ),
        click.option(
            "--dialect",
            type=click.Choice(DIALECTS, case_sensitive=False),
            help="How to read what they read differently, such as 1:n-1 (default: as the file shows, or jags).",
        ),
        count("--seed", 0, "Fixes the draws, those of a data block too. Without it a seed is chosen, and printed."),
        plugin,
        click.option("--debug", is_flag=True, help="Run your own samplers as plain Python, and show tracebacks."),
    )(command)


sampling_options = _options(
    click.option(
        "--integrate",
        multiple=True,
        is_flag=False,
        flag_value="",
        metavar="[NODES]",
        help="Integrate individual effects out numerically: those that crgraph finds, or those that are named.",
    ),
    click.option(
        "--no-rewrite",
        multiple=True,
        is_flag=False,
        flag_value="",
        metavar="[NAMES]",
        help="Sample the model as it is written; or turn off only some rewrites, as in 'sum_states,merge_rows'.",
    ),
    click.option(
        "--sampler",
        "samplers",
        multiple=True,
        metavar="NODES=NAME",
        help="Replace a sampler, as in 'alpha,tau=block' or 'lp=random_walk(moves=3)'. May be repeated.",
    ),
    click.option(
        "--add-sampler", "added", multiple=True, metavar="NODES=NAME", help="Add one to those that they have."
    ),
)


def count(name: str, least: int, text: str) -> Any:
    return click.option(name, type=click.IntRange(min=least), metavar="N", help=text)


plugin = file("--plugin", "Python that registers samplers, rules, distributions or functions.", multiple=True)
dask = click.option(
    "--dask", metavar="ADDRESS", help="Work on a dask cluster: its scheduler's address, or its scheduler file."
)
length_options = _options(
    count("--chains", 1, "Chains (default 4)."),
    count("--warmup", 0, "Iterations of tuning, which are not kept (default 1000)."),
    count("--draws", 1, "Draws kept from each chain (default 5000)."),
    count("--thin", 1, "Iterations for each draw (default 1)."),
    count("--until-ess", 1, "Then go on until every monitored node has this ESS and a good R-hat."),
)
