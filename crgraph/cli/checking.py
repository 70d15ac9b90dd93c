"""What `crgraph check` does and prints."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

import crgraph
from crgraph.cli.request import Request
from crgraph.data.load import load_each
from crgraph.graph.given import partial_state
from crgraph.graph.graph import Graph
from crgraph.graph.survey import Survey, Wanted, survey
from crgraph.language import syntax
from crgraph.language.errors import ModelError
from crgraph.mcmc.completeness import check_complete
from crgraph.mcmc.initial import start_of
from crgraph.mcmc.user_faults import compile_users_code
from crgraph.prediction.slips import warn_of_slips
from crgraph.results.files import check_writable, write_whole
from crgraph.results.summary import aligned
from crgraph.rewrite.building import counted


def check_model(request: Request, seed: int | None, picture: Path | None) -> None:
    if picture:
        request.refuse_to_overwrite("--graph", [picture])
        if picture.suffix.lower() != ".svg":
            raise ModelError(f"cannot draw into {picture}", fix="the picture is SVG, so end the name in .svg.")
        check_writable(picture)
    program = request.program
    try:
        model = request.model(seed)
    except ModelError as error:
        if request.data:
            raise
        wanted = survey(program, error.faults, load_each(request.inits)[0])
        count = len(list(syntax.statements(program.data + program.model)))
        click.echo(f"Model {program.source.name}: {counted(count, 'statement')}, with no fault that shows without data")
        click.echo(f"\n{_wanted(wanted)}\n\nGive --data to check the rest, and to see the model's size and samplers.")
        _draw(picture, program.model, None)
        return
    wanted_anyway = None if request.data else survey(program, (), load_each(request.inits)[0])
    warn_of_slips(model)
    mcmc = request.mcmc(model)
    click.echo(f"{_size(model)}\n\n{mcmc}")
    _draw(picture, model._block, model._graph)
    if wanted_anyway:
        click.echo(f"\n{_wanted(wanted_anyway)}")
    else:  # what data would settle, such as an improper prior, is no fault yet
        check_complete(mcmc._setup.plan)
    for start in model._inits:
        given = partial_state(mcmc._setup.graph, model._variables, start)
        if start and not wanted_anyway:
            start_of(mcmc._setup.plan, given, np.random.default_rng(seed))
    compile_users_code(mcmc._setup.plan)


def _size(model: crgraph.Model) -> str:
    formulas = sum(len(declaration.nodes) for declaration in model._graph.declarations if not declaration.stochastic)
    statements = len(list(syntax.statements(model._block)))
    return f"{repr(model).strip('<>')}; {counted(formulas, 'formula')}; {counted(statements, 'statement')}"


def _wanted(found: Survey) -> str:
    needed = f"It needs these data:\n{_table(found.needed)}" if found.needed else "It needs no data."
    if not found.observable:
        return needed
    return (
        f"{needed}\n\nThese are unknown, unless the data give some or all of their values:\n{_table(found.observable)}"
    )


def _table(rows: Sequence[Wanted]) -> str:
    text = aligned([[row.name, row.rank, f"line {row.line}", row.remark] for row in rows], labels=4)
    return "\n".join(f"  {line}".rstrip() for line in text.splitlines())


def _draw(path: Path | None, block: syntax.Block, graph: Graph | None) -> None:
    if path:
        from crgraph.graph.picture import draw

        write_whole(path, [draw(block, graph).encode()])
