"""The commands and their options. Numba is imported only once a model is to be built."""

import atexit
import gc
import secrets
import shlex
import sys
import warnings
from bdb import BdbQuit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

import click

from crgraph import models
from crgraph.cli.plugins import plugins
from crgraph.language.dialects import DIALECTS
from crgraph.language.errors import ModelError, ModelWarning, Notice
from crgraph.likelihood import INTERVALS, METHODS

_FAULT, _INTERRUPTED = 2, 130
_USUAL_CHAINS = 4
_DRAWS_AFTER_CTRL_C = 20_000  # to summarise, for someone who is waiting
_REQUEST = ("model", "data", "inits", "dialect", "samplers", "no_rewrite", "integrate", "plugin")


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("Warning", message)
            try:
                return super().invoke(context)
            except ModelError as error:
                _tell("Error", "\n\nError: ".join(map(str, error.faults)))
                if len(error.faults) > 1:
                    print(f"\n{len(error.faults)} faults were found.", file=sys.stderr)
            except MemoryError:
                _tell(
                    "Error", "there is not enough memory\nFix: monitor fewer nodes, keep fewer draws, or use less data."
                )
            except (KeyboardInterrupt, BdbQuit) as stop:
                _tell("Stopped", str(stop) or "the run was interrupted")
                sys.exit(_INTERRUPTED)
        sys.exit(_FAULT)


def _tell(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr, flush=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="crgraph")
def main() -> None:
    """Compiled MCMC for capture-recapture models written in the BUGS language. Try: crgraph run hares"""
    atexit.register(gc.freeze)  # a last collection of numba's objects would take a seventh of a short run


def _options(*options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


def _model_options(command: Callable[..., None]) -> Callable[..., None]:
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
        _count("--seed", 0, "Fixes the draws, those of a data block too. Without it a seed is chosen, and printed."),
        click.option(
            "--plugin",
            multiple=True,
            type=click.Path(path_type=Path),
            metavar="FILE",
            help="Python that registers samplers, rules, distributions or functions.",
        ),
        click.option("--debug", is_flag=True, help="Run your own samplers as plain Python, and show tracebacks."),
    )(command)


_sampling_options = _options(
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
)


def _count(name: str, least: int, text: str) -> Any:
    return click.option(name, type=click.IntRange(min=least), metavar="N", help=text)


@main.command()
@_model_options
@_sampling_options
@click.option("--monitor", multiple=True, metavar="NODES", help="What to record, as in 'N,phi[1:3]'.")
@_count("--chains", 1, "Chains (default 4).")
@_count("--warmup", 0, "Iterations of tuning, which are not kept (default 1000).")
@_count("--draws", 1, "Draws kept from each chain (default 5000).")
@_count("--thin", 1, "Iterations for each draw (default 1).")
@_count("--threads", 1, "Chains to run at once (default: one for each processor).")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the draws as CSV, and keep them meanwhile in the folder FILE.checkpoint.",
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint of --out. More --draws extend a finished run.")
@click.option("--coda", metavar="STEM", help="Write the draws for R's coda: STEMindex.txt, STEMchain1.txt and so on.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
def run(out: Path | None, resume: bool, coda: str | None, quiet: bool, debug: bool, **given: Any) -> None:
    """Sample the posterior of MODEL: a model file, an R script that holds one, or a name from `crgraph models`.

    Of several models in a script, script.R:2 is the second, and script.R:name the one of that name.
    """
    from crgraph.cli.request import Request
    from crgraph.results.checkpoint import folder_of, read_state
    from crgraph.results.coda import check_coda_writable, coda_files
    from crgraph.results.store import check_output

    request = Request(**{name: given.pop(name) for name in _REQUEST})
    settings = {"seed": secrets.randbelow(10**9), **request.settings}
    if out:
        request.refuse_to_overwrite("--out", [out])
        check_output(out)
        if resume and (saved := read_state(folder_of(out))):
            settings["seed"] = saved.header["run"]["seed"]  # a data block needs it before the run does
    settings |= {name: value for name, value in given.items() if value not in (None, ())}
    if coda is not None:
        request.refuse_to_overwrite("--coda", coda_files(coda, chains := settings.get("chains", _USUAL_CHAINS)))
        check_coda_writable(coda, chains)
    with plugins(request.plugins, debug):
        mcmc = request.mcmc(request.model(settings["seed"]))
        with _held_back() as raised:
            fit = mcmc.run(progress=not quiet, debug=debug, out=out, resume=resume, **settings)
    try:
        if coda is not None:
            fit.to_coda(coda)
    finally:
        if not quiet:
            summary = fit._text(_DRAWS_AFTER_CTRL_C) if fit._interrupted else fit
            click.echo(f"{mcmc._table(fit._accounts)}\n\n{summary}")
        for message in raised:
            _tell("Warning", message)
    if fit._interrupted:
        sys.exit(_INTERRUPTED)


@contextmanager
def _held_back() -> Iterator[list[Warning | str]]:
    """The warnings that should stand below the summary."""
    held: list[Warning | str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda x, *_, **__: _tell("Warning", x) if isinstance(x, Notice) else held.append(x)
        yield held


@main.command()
@_model_options
@_sampling_options
@click.option("--graph", type=click.Path(path_type=Path), metavar="FILE", help="Draw the model's DAG, as SVG.")
def check(graph: Path | None, seed: int | None, debug: bool, **given: Any) -> None:
    """Report every fault of MODEL, or else its size and its samplers. With no data, list the data that it needs."""
    from crgraph.cli.checking import check_model
    from crgraph.cli.request import Request

    request = Request(**given)
    with plugins(request.plugins, debug):
        check_model(request, seed, graph)


@main.command()
@_model_options
@click.option("--method", type=click.Choice(METHODS), help="How to integrate (default: the most accurate affordable).")
@_count("--points", 1, "Points to a dimension, for ghq, aghq and grid (default: until more make no difference).")
@click.option("--integrate", multiple=True, metavar="NODES", help="The individual effects, if crgraph mistakes them.")
@click.option("--map", is_flag=True, help="Use the priors, and not just their ranges: find the posterior mode.")
@click.option("--interval", type=click.Choice(INTERVALS, case_sensitive=False), help="The kind (default wald).")
@click.option("--level", type=float, metavar="P", help="Of the intervals (default 0.95).")
@_count("--replicates", 1, "Of the bootstrap (default 999).")
@_count("--impute", 2, "Fill missing covariates in so many times, in place of integrating them.")
@click.option("--monitor", multiple=True, metavar="NODES", help="What to report beside the parameters.")
@_count("--threads", 1, "Bootstrap fits to run at once (default: one for each processor).")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def mle(as_json: bool, quiet: bool, debug: bool, **given: Any) -> None:
    """Maximise the likelihood of MODEL, with its individual effects integrated out and its states summed out."""
    import crgraph
    from crgraph.cli.request import Request

    request = Request(**{name: given.pop(name) for name in ("model", "data", "inits", "dialect", "plugin")})
    settings: dict[str, Any] = {"seed": secrets.randbelow(10**9)}
    settings |= {name: value for name, value in given.items() if value not in (None, ())}
    with plugins(request.plugins, debug):
        model = request.model(settings["seed"])
        with _held_back() as raised:
            fit = crgraph.maximize(model, progress=not quiet, **settings)
    click.echo(fit.to_json() if as_json else fit)
    for message in raised:
        _tell("Warning", message)


@main.command("models")
@click.argument("name", required=False)
@click.argument("folder", required=False, type=click.Path(path_type=Path))
def list_models(name: str | None, folder: Path | None) -> None:
    """List the models that come with crgraph; or copy the model NAME, with its data, into FOLDER to edit."""
    if name is None:
        click.echo(models.listing())
        click.echo("\nRun one with `crgraph run NAME`, or copy it out to edit with `crgraph models NAME`.")
        return
    folder, model = folder or Path(name), models.find(name)
    model.copy_to(folder)
    options = [word for option, value in model.settings.items() for word in (f"--{option}", str(value))]
    command = ["crgraph", "run", str(folder / model.model.name), "--data", str(folder / model.data.name), *options]
    click.echo(f"Copied {name} to {folder}. Run it with:\n{shlex.join(command)}")
