"""Chains, bootstrap fits and studies give the same results wherever they run."""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas
import pytest
from click.testing import CliRunner

import crgraph
from crgraph import parcel
from crgraph.cli import main
from crgraph.models import bundled
from support import model, run
from support.stopping import at_iteration

TEXT = """alpha ~ dnorm(0, 0.1); tau ~ dgamma(1, 1); k ~ dpois(3); new ~ dnorm(alpha, tau)
for (i in 1:40) { e[i] ~ dnorm(alpha, tau); y[i] ~ dbin(ilogit(e[i]), 5 + k) }"""
Y = np.arange(40) % 6
PLUGIN = """import crgraph, numba

@numba.njit
def helper(x):
    return 0.5 * x

@crgraph.function
def half(x: float) -> float:
    return helper(x)

@crgraph.sampler
def walk(target, rng, scale=0.5):
    before = target.log_density()
    after = target.propose(target.values() + scale * rng.standard_normal(target.values().shape))
    target.accepted[:] = rng.standard_exponential(len(before)) > before - after

@crgraph.rule("walk", 200)
def for_scalars(free):
    for nodes in free.by_statement():
        yield nodes, "mine"
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Pickling(Executor):
    """As if on another machine, but at once."""

    def submit(self, task, *arguments):
        task, arguments = pickle.loads(pickle.dumps((task, arguments)))
        try:
            (future := Future()).set_result(pickle.loads(pickle.dumps(task(*arguments))))
        except Exception as error:
            future.set_exception(error)
        return future


def command(*words):
    result = CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.parametrize("executor", [Pickling, ThreadPoolExecutor])
def test_chains(executor):
    mcmc = crgraph.MCMC(model(TEXT, y=Y))
    mcmc.add("alpha,tau", "block")
    settings = {"chains": 3, "warmup": 300, "draws": 400, "thin": 2, "monitor": "alpha,e[2],new,deviance"}
    here, there = run(mcmc, **settings), run(mcmc, executor=executor(), **settings)
    pandas.testing.assert_frame_equal(here.summary(), there.summary(), check_exact=True)
    np.testing.assert_array_equal(here.samplers()["acceptance"], there.samplers()["acceptance"])
    np.testing.assert_array_equal(here.log_likelihood(), there.log_likelihood())


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::crgraph.ModelWarning")
@pytest.mark.parametrize(
    ("name", "integrate"),
    [*((x, False) for x in ("newts", "scr_poisson", "gibbons_cdde", "cjs_covariate", "mth")), ("hares_cdr", True)],
)
def test_every_kind_of_sampler_travels(name, integrate):
    subject = crgraph.MCMC(crgraph.Model.from_file(*bundled()[name][:2]), integrate=integrate)
    here, there = (run(subject, warmup=300, draws=50, executor=x) for x in (None, Pickling()))
    pandas.testing.assert_frame_equal(here.summary(), there.summary(), check_exact=True)


def test_bootstrap_fits():
    subject = model("p ~ dunif(0, 1); for (i in 1:40) { y[i] ~ dbin(p, 5) }", y=Y)
    settings = {"interval": "bootstrap", "replicates": 450, "seed": 1, "progress": False}
    assert crgraph.maximize(subject, **settings) == crgraph.maximize(subject, executor=Pickling(), **settings)


def test_failed_workers_lose_nothing():
    mcmc = crgraph.MCMC(model(TEXT, y=Y))
    broken = at_iteration(30, mock.Mock(side_effect=ConnectionError("gone")))
    with broken, pytest.raises(crgraph.ModelError, match=r"(?s)workers failed: ConnectionError: gone.*resumed"):
        run(mcmc, executor=Pickling(), out="fit.nc", draws=100)
    np.testing.assert_array_equal(run(mcmc, out="fit.nc", draws=100, resume=True)["tau"], run(mcmc, draws=100)["tau"])


def test_another_release_on_a_worker_is_refused():
    with (
        mock.patch.object(parcel, "version", side_effect=["1", *["2"] * 9]),
        pytest.raises(crgraph.ModelError, match="another release"),
    ):
        run(model(TEXT, y=Y), executor=Pickling())


def test_a_stop_does_not_wait_for_the_workers():
    idle = mock.Mock(Executor, submit=lambda *_: Future())
    with pytest.raises(crgraph.ModelError, match="time ran out"):
        run(model(TEXT, y=Y), executor=idle, max_time=0.01)


def test_what_is_no_executor_is_refused():
    with pytest.raises(crgraph.ModelError, match="get_executor"):
        run(model(TEXT, y=Y), executor="tcp://127.0.0.1:8786")
    assert "neither an address nor a file" in CliRunner().invoke(main, "run hares --dask nowhere").stderr


@pytest.mark.long
def test_a_pool_of_fresh_processes():
    subject = model(TEXT, y=Y)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        np.testing.assert_array_equal(run(subject, draws=100, executor=pool)["tau"], run(subject, draws=100)["tau"])


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own on the loopback address, in a folder with no plugin."""
    (folder := tmp_path / "cluster").mkdir()
    shared = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    lines = [["scheduler", "--port", "0"], *[["worker", "--no-nanny", "--nthreads", "2"]] * 2]
    processes = [
        subprocess.Popen([sys.executable, "-m", "dask", *x, *shared], cwd=folder, stderr=subprocess.DEVNULL)
        for x in lines
    ]
    try:
        from distributed import Client

        while not (folder / "at.json").exists() and processes[0].poll() is None:
            time.sleep(0.1)
        with Client(scheduler_file=folder / "at.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, folder / "at.json"
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_a_dask_cluster_with_a_worker_killed(cluster):
    client, file = cluster
    Path("plugin.py").write_text(PLUGIN)
    Path("model.bug").write_text(
        "model { m ~ dnorm(0, 1); s ~ dunif(0, 5); for (i in 1:40) { y[i] ~ dnorm(half(m), s) } }"
    )
    given = ["model.bug", "--data", f"y={Y.tolist()}", "--plugin", "plugin.py", "--seed", 1]
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker(submit):
        def watched(executor, *arguments):
            future = submit(executor, *arguments)
            if not killed and arguments[3].iteration > 50_000:
                for address in [x for x, tasks in client.processing().items() if tasks][:1]:
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)
            return future

        return watched

    kind = type(client.get_executor())
    with mock.patch.object(kind, "submit", kill_a_busy_worker(kind.submit)):
        assert (
            "mine"
            in command(
                "run", *given, "--draws", 400_000, "--dask", client.scheduler.address, "--out", "there.csv"
            ).stdout
        )
    command("run", *given, "--draws", 400_000, "--out", "here.csv")
    assert killed and len(client.nthreads()) == 1 and Path("there.csv").read_bytes() == Path("here.csv").read_bytes()

    Path("model.bug").write_text("model { p ~ dunif(0, 1); for (i in 1:40) { y[i] ~ dbin(p, 5) } }")
    for words in (["mle", "--interval", "bootstrap"], ["study", "--sets", 6, "--draws", 500]):
        assert command(*words, *given, "--dask", file).stdout == command(*words, *given).stdout
