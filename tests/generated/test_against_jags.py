"""The posteriors of generated models, beside JAGS's. `--thorough` goes on until 200 have been judged."""

import random
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import crgraph
from crgraph.results.mixing import mixing
from support.generated import generated

pytestmark = [pytest.mark.long, pytest.mark.skipif(not shutil.which("jags"), reason="it needs JAGS")]
SHARDS, DRAWS = 10, 8000
FEWEST_ESS, HIGHEST_RHAT = 200, 1.02
GREATEST_GAP = 5  # standard errors, which chance passes once in 400 runs of the 4,000 or so comparisons


def in_r(values):
    arrays = {name: np.asarray(value, float) for name, value in values.items()}
    vectors = {
        name: f"c({', '.join(map(repr, x.T.ravel().tolist()))})".replace("nan", "NA") for name, x in arrays.items()
    }
    return "".join(
        f"`{k}` <- {x if arrays[k].ndim < 2 else f'structure({x}, .Dim = c{arrays[k].shape})'}\n"
        for k, x in vectors.items()
    )


def by_jags(case, folder):
    """Two chains from the truth. None if JAGS cannot sample the model."""
    (folder / "model.bug").write_text(case.text)
    (folder / "data.R").write_text(in_r(case.data))
    for k in (1, 2):
        (folder / f"{k}.R").write_text(
            in_r(case.truth | {".RNG.seed": k}) + '`.RNG.name` <- "base::Mersenne-Twister"\n'
        )
    script = [
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(2)",
        *(f'parameters in "{k}.R", chain({k})' for k in (1, 2)),
    ]
    script += [
        "initialize",
        "update 2000",
        *(f"monitor {node}" for node in case.watched),
        f"update {DRAWS}",
        "coda *",
        "exit",
    ]
    (folder / "script").write_text("\n".join(script) + "\n")
    (folder / "CODAindex.txt").write_text("")
    subprocess.run(["jags", "script"], cwd=folder, capture_output=True)
    nodes = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
    if len(nodes) != len(case.watched):
        return None
    draws = np.stack(
        [np.loadtxt(folder / f"CODAchain{k}.txt", usecols=1).reshape(len(nodes), -1) for k in (1, 2)], axis=1
    )
    return dict(zip(case.watched, draws, strict=True))


def gap(ours, theirs):
    """Between the shares of the draws up to three quantiles, in standard errors. None if either has not mixed."""
    if any(mixing(x).rhat > HIGHEST_RHAT or mixing(x).ess < FEWEST_ESS for x in (ours, theirs)):
        return None
    gaps = [0.0]
    for cut in np.unique(np.quantile(ours, [0.15, 0.5, 0.85], method="inverted_cdf")):
        below = [(x <= cut).astype(float) for x in (ours, theirs)]
        share, sizes = np.mean(below), [np.nan_to_num(mixing(x).ess, nan=FEWEST_ESS) for x in below]
        error = np.sqrt(max(share * (1 - share), 0.01) * sum(1 / size for size in sizes))
        gaps.append(abs(below[0].mean() - below[1].mean()) / error)
    return max(gaps)


def gaps_of(seed, folder):
    case = generated(random.Random(seed))
    with warnings.catch_warnings(action="ignore", category=crgraph.ModelWarning):
        fit = crgraph.MCMC(case.model()).run(
            chains=2, draws=DRAWS, seed=1, monitor=case.watched, threads=1, progress=False
        )
    theirs = by_jags(case, Path(folder)) or {}
    gaps = {node: gap(fit[node], draws) for node, draws in theirs.items()}
    return case, {} if None in gaps.values() else gaps  # a node that is slow drags the others


@pytest.mark.parametrize("shard", range(SHARDS))
def test_posteriors_agree(shard, effort, tmp_path):
    judged = 0
    for seed in range(1000 * shard, 1000 * shard + 2 * effort + 3):
        case, gaps = gaps_of(seed, tmp_path)
        assert max(gaps.values(), default=0) < GREATEST_GAP, f"seed {seed}: {gaps}\n{case}"
        if (judged := judged + bool(gaps)) == effort:
            return
    pytest.fail(f"only {judged} of its models mixed well enough to be judged")
