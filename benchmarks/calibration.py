"""Simulation-based calibration (Talts et al. 2018) of each family of bundled models, with the default samplers."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from families import FAMILIES, PLANTED
from measure import heading, row
from scipy import special, stats

import crgraph
from crgraph.models import bundled

DRAWS, FALSE_ALARMS = 1500, 0.01  # the latter is the chance that a right program fails anywhere in the table


def ranks_in(name: str, seed: int) -> tuple[dict[str, float], bool]:
    """The share of the draws below the truth, with ties split at random; and whether the run warned."""
    family, rng = FAMILIES.get(name, PLANTED), np.random.default_rng([seed, *name.encode()])
    text = bundled()[name if name in FAMILIES else "hares"].model.read_text()
    for old, new in family.edits.items():
        assert old in text, f"{name} no longer has {old}"
        text = text.replace(old, new)
    while (drawn := family.draw(rng)) is None:
        pass
    data, truth = drawn
    with warnings.catch_warnings(action="ignore", category=crgraph.ModelWarning):
        mcmc = crgraph.MCMC(crgraph.Model(text, data))
        fit = mcmc.run(chains=1, draws=DRAWS, thin=family.thin, seed=seed, monitor=list(truth), progress=False)
    counts = {node: (np.sum(fit[node] < true), np.sum(fit[node] == true)) for node, true in truth.items()}
    ranks = {node: (below + rng.random() * (ties + 1)) / (DRAWS + 1) for node, (below, ties) in counts.items()}
    return ranks, bool(fit.warnings)


def p_value(ranks: np.ndarray) -> float:
    """Right ranks are uniform, so their normal scores have mean 0 and variance 1. A bias shows in the first, a wrong
    width in the second, and any other fault in Kolmogorov's test. This is the least of the three, times three."""
    scores = special.ndtri(ranks)
    squares = stats.chi2(len(scores)).cdf(scores @ scores)
    shift, width = 2 * special.ndtr(-abs(scores.sum()) / np.sqrt(len(scores))), 2 * min(squares, 1 - squares)
    return min(3 * min(shift, width, stats.kstest(ranks, "uniform").pvalue), 1)


def main() -> None:
    known = [*FAMILIES, "planted"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=f"some of: {', '.join(known)}")
    parser.add_argument("--sets", type=int, default=100, help="of data, for each family (default %(default)s)")
    options, failed = parser.parse_args(), False
    if unknown := set(options.families).difference(known):
        parser.error(f"there is no family called {unknown.pop()}")
    heading("Model", "Nodes", "Runs that warned", "90% intervals that cover", "p", "Verdict")
    with ProcessPoolExecutor() as pool:
        for name in options.families or known:
            found, warned = zip(*pool.map(partial(ranks_in, name), range(options.sets)), strict=True)
            ranks = np.array([list(each.values()) for each in found])
            p = min(ranks.shape[1] * min(map(p_value, ranks.T)), 1)
            is_right = p > FALSE_ALARMS / len(FAMILIES)
            failed |= is_right != (name in FAMILIES)
            cover, verdict = np.mean(np.abs(ranks - 0.5) < 0.45), "calibrated" if is_right else "BIASED"
            row(f"`{name}`", ", ".join(found[0]), f"{np.mean(warned):.0%}", f"{cover:.0%}", f"{p:.2g}", verdict)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
