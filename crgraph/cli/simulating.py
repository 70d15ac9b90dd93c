"""The commands that draw data from a model."""

import sys
from pathlib import Path
from typing import Any

import click

import crgraph
from crgraph.cli import options
from crgraph.cli.cluster import cluster
from crgraph.cli.group import held_back, tell
from crgraph.cli.plugins import plugins
from crgraph.language.errors import ModelError

_SCALARS_SHOWN = 12
_values = click.option(
    "--values",
    multiple=True,
    metavar="FILE",
    help="Values of unknowns, given like data, as in N=200. The rest follow their priors.",
)
_nodes = click.option(
    "--nodes", multiple=True, metavar="NAMES", help="The variables to draw as data (default: the observed)."
)


@click.command()
@options.model_options
@_values
@_nodes
@options.file("--out", "Write the data to this .json file, for --data (default: print them).")
@options.file("--truth", "Write the values of the unknowns, and of their formulas, to this .json file.")
def simulate(
    out: Path | None, truth: Path | None, values: tuple[str, ...], nodes: tuple[str, ...], debug: bool, **given: Any
) -> None:
    """Draw data from MODEL, at given --values or from its priors. Its --data give the design."""
    from crgraph.cli.request import Request
    from crgraph.prediction.simulation import as_json
    from crgraph.results.files import check_writable, write_whole

    request = Request.taken_from(given)
    for option, path in (("--out", out), ("--truth", truth)):
        if path and path.suffix.lower() != ".json":
            raise ModelError(f"cannot write a simulation to {path}", fix="it is JSON, so end the name in .json.")
        if path:
            request.refuse_to_overwrite(option, [path], values)
            check_writable(path)
    if out and truth and out.resolve() == truth.resolve():
        raise ModelError("--out and --truth name the same file", fix="give each its own.")
    seed = request.fresh_seed if given["seed"] is None else given["seed"]
    with plugins(request.plugins, debug):
        made = crgraph.simulate(request.model(seed), values, nodes=nodes or None, seed=seed)
    write_whole(out, [as_json(made.data).encode()]) if out else click.echo(as_json(made.data), nl=False)
    if truth:
        write_whole(truth, [as_json(made.truth).encode()])
    scalars = [f"{name} = {x:.6g}" for name, x in made.truth.items() if not x.ndim][:_SCALARS_SHOWN]
    print(", ".join([f"Simulated with seed {seed}", *scalars]), file=sys.stderr)


@click.command(cls=options.SamplingCommand)
@options.model_options
@options.sampling_options
@_values
@_nodes
@options.count("--sets", 1, "Data sets to simulate and fit (default 100).")
@click.option("--mle", is_flag=True, help="Fit by maximum likelihood, and not by MCMC.")
@click.option("--monitor", multiple=True, metavar="NODES", help="What to compare with the truth.")
@options.length_options
@options.count("--threads", 1, "Data sets to fit at once (default: one for each processor).")
@options.dask
@options.file("--out", "Write a row for each data set and node, as CSV.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def study(out: Path | None, dask: str | None, quiet: bool, debug: bool, **given: Any) -> None:
    """Simulate many data sets from MODEL and fit each: the bias of its estimates, and the coverage of its intervals."""
    from crgraph.cli.request import Request
    from crgraph.results.files import check_table_writable, write_whole

    request = Request.taken_from(given)
    if out:
        request.refuse_to_overwrite("--out", [out], given["values"])
        check_table_writable(out)
    usual = {name: x for name, x in request.settings.items() if name == "monitor" or not given["mle"]}
    settings: dict[str, Any] = usual | {"seed": request.fresh_seed} | options.stated(given)
    with plugins(request.plugins, debug), cluster(dask) as executor, held_back() as raised:
        model = request.model(settings["seed"])
        found = crgraph.study(
            model if given["mle"] else request.mcmc(model), executor=executor, progress=not quiet, **settings
        )
    click.echo(found)
    for message in raised:
        tell("Warning", message)
    if out:
        write_whole(out, [found.fits.assign(warning=found.fits.warning != "").to_csv(index=False).encode()])


COMMANDS = (simulate, study)
