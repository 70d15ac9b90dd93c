"""A run that is stopped, in any way and at any moment, goes on to the very draws of one that was not."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas
import pytest
from scipy import stats

import crgraph
from crgraph.cli.request import Request
from crgraph.mcmc import sampling
from crgraph.mcmc.run import Run
from crgraph.models import bundled
from crgraph.native import decimal_text
from crgraph.results import blocks, checkpoint, netcdf_writer
from support import model, run
from support.harness import check_probabilities
from support.stopping import at_call, at_iteration, files_of_at_most, frequent_checkpoints, kill

TEXT = """alpha ~ dnorm(0, 0.1); tau ~ dgamma(1, 1); sigma <- 1 / sqrt(tau); k ~ dpois(3); new ~ dnorm(alpha, tau)
for (i in 1:40) { e[i] ~ dnorm(alpha, tau); p[i] <- ilogit(e[i]); m[i] ~ dpois(1); y[i] ~ dbin(p[i], 5 + k + m[i]) }"""
Y = np.arange(40) % 6
OUT, FOLDER = Path("draws.csv"), Path("draws.csv.checkpoint")
SETTINGS = {"chains": 2, "warmup": 500, "draws": 400, "thin": 3, "out": OUT}
ITERATIONS = 1700


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, listening_for_ctrl_c):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def mcmc():
    return crgraph.MCMC(model(TEXT, y=Y))


@pytest.fixture(scope="module")
def unbroken(mcmc, tmp_path_factory):
    """The file of a run that kept its draws in memory, and made no checkpoint."""
    run(mcmc, **SETTINGS | {"out": None}).to_csv(path := tmp_path_factory.mktemp("unbroken") / "draws.csv")
    return path.read_bytes()


def resume(subject, **changes):
    return run(subject, **SETTINGS | {"resume": True} | changes)


def ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def stored():
    return {path.name: path.read_bytes() for path in [OUT, *FOLDER.iterdir()]}


@pytest.mark.parametrize("seed", range(20))
def test_twenty_kills_resume_to_identical_draws(mcmc, unbroken, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(blocks, "_BYTES_AT_A_TIME", 2**12)
    moments = [
        at_iteration(rng.integers(30, 500)),  # in the warm-up
        at_iteration(rng.integers(500, ITERATIONS)),  # in sampling
        at_call(Path, "replace", rng.integers(1, 20)),  # with a new state written, but not yet in place
        at_call(decimal_text, "_write_rows", rng.integers(1, 8)),  # in writing the output
    ]
    OUT.write_text("precious")
    kill(lambda: resume(mcmc), moments[seed % 4])
    assert OUT.read_text() == "precious"
    saved = checkpoint.read_state(FOLDER)
    with mock.patch.object(Run, "_starts", side_effect=AssertionError("it began again")):
        resume(mcmc, threads=1 + seed % 3)
    assert saved.header["iteration"] > 0 and OUT.read_bytes() == unbroken
    left = sorted(path.name.partition("-")[0] for path in Path().rglob("*"))
    assert left == ["draws", OUT.name, FOLDER.name, "lock", "state", "states"]


@pytest.mark.parametrize("seed", range(4))
def test_kills_in_writing_a_saved_fit(mcmc, seed):
    Path("fit.nc").write_text("precious")
    moments = [at_iteration(900), at_call(netcdf_writer._Patient, "write", np.random.default_rng(seed).integers(1, 30))]
    kill(lambda: resume(mcmc, out="fit.nc"), moments[seed > 0])
    assert Path("fit.nc").read_text() == "precious"
    resume(mcmc, out="fit.nc")
    found, expected = crgraph.load("fit.nc"), run(mcmc, **SETTINGS | {"out": None})
    pandas.testing.assert_frame_equal(found.summary(), expected.summary(), check_exact=True)
    np.testing.assert_array_equal(found.log_likelihood(), expected.log_likelihood())


def test_another_process_goes_on_exactly_where_kernels_call_by_address():
    text = "p ~ dunif(0, 1); for (i in 1:20) { N[i] ~ dpois(4); for (j in 1:2) { y[i, j] ~ dbin(p, N[i]) } }"
    counts = model(text, y=(y := np.arange(40).reshape(20, 2) % 3))
    run(counts, draws=200, out="unbroken.csv")
    first = f"import crgraph; m = crgraph.Model('model {{ {text} }}', {{'y': {y.tolist()}}}); "
    first += f"crgraph.MCMC(m).run(chains=1, draws=100, seed=1, out='{OUT}')"
    subprocess.run([sys.executable, "-c", first], check=True, capture_output=True)
    run(counts, draws=200, out=OUT, resume=True)
    assert OUT.read_bytes() == Path("unbroken.csv").read_bytes()


def test_one_run_killed_again_and_again(mcmc, unbroken):
    for iteration in range(150, ITERATIONS, 350):
        kill(lambda: resume(mcmc), at_iteration(iteration))
    assert resume(mcmc, seed=None).seed == 1 and OUT.read_bytes() == unbroken


def test_killed_before_its_first_checkpoint_it_starts_again(mcmc, unbroken):
    kill(lambda: resume(mcmc), at_iteration(1))
    assert FOLDER.exists() and checkpoint.read_state(FOLDER) is None
    resume(mcmc)
    assert OUT.read_bytes() == unbroken


def no_space():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: files_of_at_most(100), "write to draws.csv.checkpoint: File too large"),  # in the first state
        (lambda: files_of_at_most(30_001), "write to draws.csv.checkpoint: File too large"),  # within a draw
        (lambda: at_call(decimal_text, "_write_rows", 1, no_space), "write draws.csv: No space left"),
        (lambda: at_call(os, "fsync", 21, no_space), "write to draws.csv.checkpoint: No space left"),
    ],
)
def test_a_full_disk(mcmc, unbroken, fault, message):
    OUT.write_text("precious")
    with pytest.raises(crgraph.ModelError, match=f"(?s){message}.*--resume"), frequent_checkpoints(), fault():
        resume(mcmc)
    assert OUT.read_text() == "precious"
    resume(mcmc)
    assert OUT.read_bytes() == unbroken


@pytest.mark.parametrize("out", [OUT, None])
def test_ctrl_c_ends_the_round_and_keeps_the_draws(mcmc, unbroken, out):
    with frequent_checkpoints(), at_iteration(800, ctrl_c), pytest.warns(crgraph.ModelWarning, match="interrupted"):
        fit = run(mcmc, **SETTINGS | {"out": out})
    count = fit["alpha"].shape[1]
    assert 100 <= count < 200
    assert not out or len(pandas.read_csv(out)) == 2 * count
    np.testing.assert_array_equal(resume(mcmc)["alpha"][:, :count], fit["alpha"])
    assert OUT.read_bytes() == unbroken


def test_ctrl_c_in_the_warm_up_keeps_the_tuning(mcmc, unbroken):
    with at_iteration(2, ctrl_c), pytest.raises(KeyboardInterrupt, match="--resume"):
        resume(mcmc)
    assert not OUT.exists() and 2 <= checkpoint.read_state(FOLDER).header["iteration"] < 500
    resume(mcmc)
    assert OUT.read_bytes() == unbroken and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_finished_run_extends_and_never_shrinks(mcmc, unbroken):
    first = resume(mcmc, draws=150)
    rates = resume(mcmc).samplers()["acceptance"]
    assert OUT.read_bytes() == unbroken
    np.testing.assert_array_equal(rates, run(mcmc, **SETTINGS | {"out": None}).samplers()["acceptance"])
    with pytest.warns(crgraph.ModelWarning, match="only the first 150 of the 400"):
        np.testing.assert_array_equal(resume(mcmc, draws=150)["tau"], first["tau"])
    with at_iteration(ITERATIONS + 1, pytest.fail):
        resume(mcmc)
    assert OUT.read_bytes() == unbroken


@pytest.mark.parametrize(
    ("text", "y", "changes", "message"),
    [
        (TEXT.replace("dpois(3)", "dpois(4)"), Y, {}, r"model has changed .* it had: k ~ dpois\(3\)"),
        (TEXT.replace("1:40", "1:39"), Y[:39], {}, "model has changed"),
        (TEXT + "\nmore <- 2 * k", Y, {}, "model has changed"),
        (TEXT, np.r_[Y[:-1], 0], {}, "data have changed .*: y"),
        (TEXT, np.r_[Y[:-1], np.nan], {}, "data have changed .*: y"),
        (TEXT, Y, {"seed": 2}, "seed 1, not 2"),
        (TEXT, Y, {"chains": 3}, "chains 2, not 3"),
        (TEXT, Y, {"warmup": 5}, "warmup 500, not 5"),
        (TEXT, Y, {"thin": 1}, "thin 3, not 1"),
        (TEXT, Y, {"monitor": "alpha,tau,sigma,k"}, "monitors have changed .*: new"),
        (TEXT, Y, {"monitor": "tau,alpha,sigma,k,new"}, "monitors have changed .*: their order"),
    ],
)
def test_another_run_is_refused_and_changes_nothing(mcmc, text, y, changes, message):
    resume(mcmc, draws=10)
    before = stored()
    with pytest.raises(crgraph.ModelError, match=message):
        resume(model(text, y=y), **changes)
    assert stored() == before


def test_comments_layout_and_the_form_of_the_data_may_change(mcmc, unbroken):
    resume(mcmc, draws=10)
    resume(model("# a note\n" + TEXT.replace("; ", "\n"), y=Y.astype(float).tolist()))
    assert OUT.read_bytes() == unbroken


def test_a_changed_function_is_refused():
    def with_function(twice):
        crgraph.function(twice)
        return model("m ~ dnorm(0, 1); y ~ dnorm(twice(m), 1)", y=1)

    def twice(x: float) -> float:
        return 2 * x

    with mock.patch.dict(crgraph.library.functions.FUNCTIONS):
        resume(with_function(twice), draws=10)

    def twice(x: float) -> float:
        return 3 * x

    with pytest.raises(crgraph.ModelError, match="function twice has changed"):
        resume(with_function(twice))


def test_a_resumed_run_keeps_its_monitors(mcmc):
    resume(mcmc, draws=10, monitor="deviance,e[2:3],y[1]")
    assert list(resume(mcmc).summary().index) == ["deviance", "e[2]", "e[3]", "y[1]"]


def test_other_samplers_warm_up_afresh_from_the_stored_values():
    mcmc = crgraph.MCMC(model("p ~ dunif(0, 1); y ~ dbin(p, 10)", y=3))
    before = resume(mcmc, draws=10)["p"]
    mcmc.assign("p", "random_walk")
    starts, advance = {}, sampling.Chain.advance

    def watched(chain, stop, *room):
        starts.setdefault(chain, (chain.iteration, *chain.state[mcmc._setup.variables["p"]]))
        advance(chain, stop, *room)

    with (
        pytest.warns(crgraph.ModelWarning, match="warm up again"),
        mock.patch.object(sampling.Chain, "advance", watched),
    ):
        resume(mcmc, draws=20, threads=1)
    assert list(starts.values()) == [(0, last) for last in before[:, -1]]
    after = resume(mcmc, draws=5000)["p"]  # which has no more to say
    np.testing.assert_array_equal(after[:, :10], before)
    check_probabilities(after, [0.2, 0.4], stats.beta.cdf([0.2, 0.4], 4, 8))


def test_two_runs_cannot_share_a_file(mcmc, unbroken):
    def intrude():
        with pytest.raises(crgraph.ModelError, match="another run is writing"):
            run(mcmc, out=OUT)

    with at_iteration(600, intrude):
        resume(mcmc)
    assert OUT.read_bytes() == unbroken


def test_to_forget_resume_does_not_cost_a_long_run(mcmc, unbroken, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_WORTH_KEEPING", 0)
    kill(lambda: resume(mcmc), at_iteration(900))
    with pytest.warns(crgraph.ModelWarning, match="--out draws-unfinished1.csv --resume"):
        run(mcmc, out=OUT, draws=10, seed=2)
    resume(mcmc, out="draws-unfinished1.csv", seed=None)
    assert Path("draws-unfinished1.csv").read_bytes() == unbroken


def test_a_fit_outlives_its_files(mcmc):
    fit = resume(mcmc)
    before = fit["alpha"]
    run(mcmc, out=OUT, draws=5, seed=2)
    np.testing.assert_array_equal(fit["alpha"], before)


@pytest.mark.parametrize("out", [None, os.devnull])
def test_there_is_no_resuming_without_a_file(mcmc, out):
    assert run(mcmc, out=out, draws=5)["k"].shape == (1, 5)
    with pytest.raises(crgraph.ModelError, match="cannot resume"):
        resume(mcmc, out=out)


PEAK = """import re, sys
from crgraph.cli import main
main(sys.argv[1:], standalone_mode=False)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.long
@pytest.mark.parametrize("out", ["draws.csv", "fit.nc"])
def test_ten_times_the_draws_take_no_more_memory(out):
    Path("model.bug").write_text("model { for (i in 1:5) { x[i] ~ dnorm(0, 1) } }")

    def megabytes(draws):
        words = f"run model.bug --chains 2 --draws {draws} --seed 1 --out {out}".split()
        return int(subprocess.check_output([sys.executable, "-c", PEAK, *words]).split()[-1]) / 1024

    megabytes(10)  # compiles
    few, many = megabytes(200_000), megabytes(2_000_000)
    assert Path(f"{out}.checkpoint/draws").stat().st_size == 160e6 and many < few + 10


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::crgraph.ModelWarning")
@pytest.mark.parametrize("name", bundled())
def test_every_bundled_model_resumes_exactly(name):
    """So no sampler keeps anything where a checkpoint does not look."""
    request = Request(name, [], [], None, [], [], [])
    settings = {"chains": 1, "warmup": 300, "draws": 60, "thin": 1}
    whole = run(request.mcmc(request.model(1)), **settings)
    for iteration in (100, 200, 310):
        with frequent_checkpoints(), at_iteration(iteration, ctrl_c), suppress(KeyboardInterrupt):
            resume(request.mcmc(request.model(1)), **settings)
    resumed = resume(request.mcmc(request.model(1)), **settings)
    for variable in whole:
        np.testing.assert_array_equal(resumed[variable], whole[variable])
