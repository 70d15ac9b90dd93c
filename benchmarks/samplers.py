"""Samplers beside each other: the default and the printed reversible jump, and a user's random walk beside ours."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import crgraph
from crgraph.models import bundled
from crgraph.results.mixing import mixing

TUTORIAL = Path(__file__).parents[1] / "docs" / "own-sampler.md"


def as_printed(mcmc: crgraph.MCMC) -> None:
    mcmc.assign("G", "renewal_rj", printed=True)
    mcmc.assign("N,a,phi", "random_walk", moves=1)


def on(nodes: str, sampler: str) -> Callable[[crgraph.MCMC], None]:
    return lambda mcmc: mcmc.assign(nodes, sampler)


# The model, the nodes whose least ESS counts, and the two ways to sample it.
CONTESTS = [
    ("newts", "G", {"default": lambda mcmc: None, "printed": as_printed}),
    ("hares", "logit.p[1:5]", {name: on("logit.p", name) for name in ("random_walk", "my_walk")}),
    ("line_transect", "sigma", {name: on("sigma", name) for name in ("random_walk", "my_walk")}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100_000)
    draws = parser.parse_args().draws
    exec(TUTORIAL.read_text().partition("```python walk.py")[2].partition("```")[0], {})  # registers my_walk
    warnings.simplefilter("ignore", crgraph.ModelWarning)
    print("| Model | Samplers | ESS | ESS/s | Microseconds an iteration, in this sampler |\n" + "|---" * 5 + "|")
    for name, nodes, ways in CONTESTS:
        for label, configure in ways.items():
            mcmc = crgraph.MCMC(crgraph.Model.from_file(bundled()[name].model, bundled()[name].data))
            configure(mcmc)
            fit = mcmc.run(chains=2, threads=1, draws=draws, seed=1, monitor=nodes, progress=False)
            ess, seconds = min(mixing(x).ess for x in fit._draws.columns.values()), fit._record.sampling_seconds
            share = fit.samplers().query("sampler == @label").time.sum() or 1
            print(f"| `{name}` | {label} | {ess:,.0f} | {ess / seconds:,.0f} | {share * seconds / draws * 5e5:.2f} |")


if __name__ == "__main__":
    main()
