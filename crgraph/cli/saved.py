"""The commands that read a saved fit."""

from pathlib import Path

import click

import crgraph
from crgraph.cli import options
from crgraph.cli.group import tell
from crgraph.cli.plugins import plugins
from crgraph.language.errors import ModelError
from crgraph.plots import KINDS

_fit = click.argument("path", metavar="FIT", type=click.Path(path_type=Path))
_nodes = click.option("--nodes", multiple=True, metavar="NODES", help="What to plot, as in 'N,phi[1:3]'.")
_centres = click.option("--centres", metavar="NAME", help="The activity centres, if the graph does not show them.")
_included = click.option("--included", metavar="NAME", help="What is 1 for the centres that are in the population.")


@click.command()
@_fit
@click.option("--checks", is_flag=True, help="Add posterior predictive checks, WAIC, PSIS-LOO and DIC.")
@options.file("--out", "Write the table as CSV too, with a row for every node and all its digits.")
@options.plugin
def summary(path: Path, checks: bool, out: Path | None, plugin: tuple[Path, ...]) -> None:
    """Print the summary of a saved FIT, such as fit.nc, and any reasons not to trust it."""
    from crgraph.results.files import check_table_writable, write_whole

    if out:
        check_table_writable(out)
    fit = crgraph.load(path)
    click.echo(f"{fit._record.samplers}\n\n{fit}")
    for message in fit.warnings:
        tell("Warning", message)
    if out:
        write_whole(out, [fit.summary().to_csv(index_label="node").encode()])
    if checks:
        from crgraph.prediction.assessment import assessment

        with plugins(plugin, False):
            click.echo(f"\n{assessment(fit._posterior).text()}")


@click.command()
@_fit
@options.file("--out", "The page (default: FIT, with .html for its ending).")
@_nodes
@_centres
@_included
@options.plugin
def report(path: Path, out: Path | None, nodes: tuple[str, ...], plugin: tuple[Path, ...], **named: str | None) -> None:
    """Make one HTML page of a saved FIT: a verdict, estimates, plots, checks, the model, and how to repeat the run."""
    fit = crgraph.load(path)
    if (out := out or path.with_suffix(".html")).exists() and out.samefile(path):
        raise ModelError(f"the report would overwrite {path}", fix="name another file with --out.")
    with plugins(plugin, False):
        fit.report(out, nodes, centres=named["centres"], included=named["included"])
    click.echo(f"Wrote {out}")


@click.command(epilog=f"KIND is one of: {', '.join(KINDS)}.")
@_fit
@click.argument("kind")
@options.file("--out", "A .png, .svg or .pdf file (default: named after FIT and KIND, as in fit-trace.png).")
@_nodes
@_centres
@_included
@options.plugin
def plot(
    path: Path, kind: str, out: Path | None, nodes: tuple[str, ...], plugin: tuple[Path, ...], **named: str | None
) -> None:
    """Draw one KIND of plot of a saved FIT."""
    from crgraph.plots.style import check_plot_file, save

    if out:
        check_plot_file(out)
    fit = crgraph.load(path)
    with plugins(plugin, False):
        figure = fit.plot(kind, nodes, **named)
    save(figure, out := out or path.with_name(f"{path.stem}-{kind}.png"))
    click.echo(f"Wrote {out}")


COMMANDS = (summary, report, plot)
