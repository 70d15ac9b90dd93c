"""The commands that fit a model, check one, or list those that come with crgraph."""

import shlex
import sys
from pathlib import Path
from typing import Any

import click

from crgraph import models
from crgraph.cli import options
from crgraph.cli.cluster import cluster
from crgraph.cli.group import INTERRUPTED, held_back, tell
from crgraph.cli.plugins import plugins
from crgraph.likelihood import INTERVALS, METHODS

_USUAL_CHAINS = 4
_DRAWS_AFTER_CTRL_C = 20_000  # to summarise, for someone who is waiting


@click.command(cls=options.SamplingCommand)
@options.model_options
@options.sampling_options
@click.option("--monitor", multiple=True, metavar="NODES", help="What to record, as in 'N,phi[1:3]'.")
@options.length_options
@click.option(
    "--max-time", metavar="TIME", callback=options.duration, help="Stop after this long, as in 90s, 30m or 2h."
)
@options.count("--threads", 1, "Chains to run at once (default: one for each processor).")
@options.dask
@options.file(
    "--out", "Save the fit as FILE.nc, or its draws as FILE.csv. The folder FILE.checkpoint keeps them meanwhile."
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint of --out. More --draws extend a finished run.")
@click.option("--coda", metavar="STEM", help="Write the draws for R's coda: STEMindex.txt, STEMchain1.txt and so on.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
def run(
    out: Path | None, resume: bool, coda: str | None, dask: str | None, quiet: bool, debug: bool, **given: Any
) -> None:
    """Sample the posterior of MODEL: a model file, an R script, a name from `crgraph models`, or a saved fit to repeat.

    Of several models in a script, script.R:2 is the second, and script.R:name the one of that name.
    """
    from crgraph.cli.request import Request

    request = Request.taken_from(given)
    from crgraph.results.checkpoint import folder_of, read_state
    from crgraph.results.coda import check_coda_writable, coda_files
    from crgraph.results.files import SAVED_FIT
    from crgraph.results.overview import overview
    from crgraph.results.store import check_output

    settings = dict(request.settings)
    if out:
        if not (resume and request.is_saved_in(out)):
            request.refuse_to_overwrite("--out", [out])
        check_output(out)
        if resume and (saved := read_state(folder_of(out))):
            settings["seed"] = saved.header["run"]["seed"]  # a data block needs it before the run does
    settings |= options.stated(given)
    if coda is not None:
        request.refuse_to_overwrite("--coda", coda_files(coda, chains := settings.get("chains", _USUAL_CHAINS)))
        check_coda_writable(coda, chains)
    with plugins(request.plugins, debug):
        mcmc = request.mcmc(request.model(settings["seed"]))
        with cluster(dask) as executor, held_back() as raised:
            fit = mcmc.run(progress=not quiet, debug=debug, out=out, resume=resume, executor=executor, **settings)
    try:
        if coda is not None:
            fit.to_coda(coda)
    finally:
        if not quiet:
            summary = overview(fit._draws, fit._record, _DRAWS_AFTER_CTRL_C).text() if fit._interrupted else fit
            click.echo(f"{fit._record.samplers}{mcmc._advice()}\n\n{summary}")
            if out and out.suffix.lower() == SAVED_FIT:
                click.echo(f"\nTo see whether the model suits the data: {shlex.join(['crgraph', 'report', str(out)])}")
        for message in raised:
            tell("Warning", message)
    if fit._interrupted:
        sys.exit(INTERRUPTED)


@click.command(cls=options.SamplingCommand)
@options.model_options
@options.sampling_options
@click.option("--graph", type=click.Path(path_type=Path), metavar="FILE", help="Draw the model's DAG, as SVG.")
def check(graph: Path | None, seed: int | None, debug: bool, **given: Any) -> None:
    """Report every fault of MODEL, or else its size and its samplers. With no data, list the data that it needs."""
    from crgraph.cli.request import Request

    request = Request(**given)
    from crgraph.cli.checking import check_model

    with plugins(request.plugins, debug):
        check_model(request, seed, graph)


@click.command()
@options.model_options
@click.option("--method", type=click.Choice(METHODS), help="How to integrate (default: the most accurate affordable).")
@options.count("--points", 1, "Points to a dimension, for ghq, aghq and grid (default: until more make no difference).")
@click.option("--integrate", multiple=True, metavar="NODES", help="The individual effects, if crgraph mistakes them.")
@click.option("--map", is_flag=True, help="Use the priors, and not just their ranges: find the posterior mode.")
@click.option("--interval", type=click.Choice(INTERVALS, case_sensitive=False), help="The kind (default wald).")
@click.option("--level", type=float, metavar="P", help="Of the intervals (default 0.95).")
@options.count("--replicates", 1, "Of the bootstrap (default 999).")
@options.count("--impute", 2, "Fill missing covariates in so many times, in place of integrating them.")
@click.option("--monitor", multiple=True, metavar="NODES", help="What to report beside the parameters.")
@options.count("--threads", 1, "Bootstrap fits to run at once (default: one for each processor).")
@options.dask
@options.file("--plot", "Draw the profile likelihoods into a .png, .svg or .pdf file.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
def mle(plot: Path | None, dask: str | None, as_json: bool, quiet: bool, debug: bool, **given: Any) -> None:
    """Maximise the likelihood of MODEL, with its individual effects integrated out and its states summed out."""
    import crgraph
    from crgraph.cli.request import Request

    request = Request(**{name: given.pop(name) for name in ("model", "data", "inits", "dialect", "plugin")})
    settings: dict[str, Any] = {"seed": request.fresh_seed} | options.stated(given)
    if plot:
        from crgraph.plots import style

        request.refuse_to_overwrite("--plot", [plot])
        style.check_plot_file(plot)
    with plugins(request.plugins, debug):
        model = request.model(settings["seed"])
        with cluster(dask) as executor, held_back() as raised:
            fit = crgraph.maximize(model, progress=not quiet, executor=executor, **settings)
    click.echo(fit.to_json() if as_json else fit)
    for message in raised:
        tell("Warning", message)
    if plot:
        style.save(fit.plot(), plot)


@click.command("models")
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
    words = [word for option, value in model.settings.items() for word in (f"--{option}", str(value))]
    command = ["crgraph", "run", str(folder / model.model.name), "--data", str(folder / model.data.name), *words]
    click.echo(f"Copied {name} to {folder}. Run it with:\n{shlex.join(command)}")


COMMANDS = (run, check, mle, list_models)
