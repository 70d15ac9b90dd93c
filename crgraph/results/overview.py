"""The summary of a run, in parts that can be printed or put on a page."""

import math
from typing import NamedTuple

from crgraph.results import summary
from crgraph.results.blocks import each_thinned
from crgraph.results.draws import Draws
from crgraph.results.findings import findings, listed
from crgraph.results.record import Record


class Overview(NamedTuple):
    run: list[str]
    rows: list[list[str]]  # the headings, then a row for each node
    mixing: dict[str, tuple[float, float]]  # the lesser ESS and the R-hat, of the nodes that have them
    findings: list[str]

    def text(self) -> str:
        return "\n\n".join(["\n".join(self.run), summary.aligned(self.rows), *self.findings])


def overview(draws: Draws, record: Record, most: int = summary.DRAWS_SUMMARISED) -> Overview:
    """From at most this many draws in all."""
    size = f"{draws.chains} {'chain' if draws.chains == 1 else 'chains'} of {draws.length:,} draws, seed {record.seed}"
    run = [f"{size}: {record.setup_seconds:.1f} s to set up, {record.sampling_seconds:.1f} s to sample"]
    if draws.length > (each := math.ceil(most / draws.chains)):
        run.append(f"This summary, with its ESS, is of one draw in {math.ceil(draws.length / each):,}.")
    if record.integration_error:
        run.append(f"Over the posterior, a finer grid moves the log density by at most {record.integration_error:.1g}.")
    rows, mixing = [["", *summary.HEADINGS]], {}
    for name, values in each_thinned(listed(record.roles, draws.columns), each):
        *_, ess, ess_tail, rhat = figures = summary.summarise(values)
        rows.append([name, *summary.formatted(figures, bool((values == values.round()).all()))])
        if not math.isnan(ess + rhat):
            mixing[name] = (min(ess, ess_tail), rhat)
    return Overview(run, rows, mixing, list(findings(record.roles, draws.columns, each)))
