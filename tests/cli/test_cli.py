import contextlib
import os
import pty
import re
import select
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas
import pytest
from click.testing import CliRunner

from crgraph.cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.bug").write_text("model {\n  p ~ dunif(0, 1)\n  y ~ dbin(p, n)\n}\n")
    Path("data.json").write_text('{"y": 3, "n": 10}')
    for name in ("y.txt", "aindex.txt"):
        Path(name).write_text("3")


def crgraph(command):
    return CliRunner().invoke(main, command.split(), catch_exceptions=False)


@pytest.mark.parametrize("words", ["--no-rewrite", "--integrate", "--no-rewrite sum_states --integrate"])
def test_the_model_may_follow_an_option_whose_value_is_left_out(words):
    before = crgraph(f"check {words} model.bug --data data.json")
    assert (before.exit_code, before.output) == (0, crgraph(f"check model.bug {words} --data data.json").output)
    assert "Missing argument" in crgraph("check --no-rewrite --data data.json").output


def test_run_prints_a_summary_and_writes_draws():
    result = crgraph("run model.bug --data data.json --chains 2 --draws 3000 --seed 1 --out draws.csv")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "2 chains of 3,000 draws, seed 1" in result.stdout and "conjugate" in result.stdout
    draws = pandas.read_csv("draws.csv")
    assert draws.shape == (6000, 3) and draws["p"].mean() == pytest.approx(1 / 3, abs=4.5 * 0.131 / 6000**0.5)


def test_quiet_still_warns():
    result = crgraph("run model.bug --data data.json --draws 20 --quiet")
    assert (result.exit_code, result.stdout) == (0, "") and "Warning: the run is too short" in result.stderr


def test_later_data_override_earlier():
    Path("more.json").write_text('{"y": 11}')
    assert "more.json:1:7" in crgraph("check model.bug --data data.json --data more.json").stderr


def test_the_seed_fixes_a_data_block_and_the_draws_go_back_to_r():
    Path("model.bug").write_text("data { y ~ dnorm(0, 1) } model { m ~ dnorm(0, 1); y ~ dnorm(m, 1); kept <- y }")
    chosen = crgraph("run model.bug --chains 1 --monitor kept,m --coda a").stdout
    seed = re.search(r"seed (\d+)", chosen)[1]
    crgraph(f"run model.bug --chains 1 --monitor kept,m --coda b --seed {seed}")
    assert Path("achain1.txt").read_text() == Path("bchain1.txt").read_text()
    assert Path("bindex.txt").read_text() == "kept 1 5000\nm 5001 10000\n"


def test_the_dialect_and_nimbles_two_lists_of_data():
    Path("model.bug").write_text("model { for (i in 1:n-1) { y[i] ~ dpois(1) } }")
    Path("values.R").write_text("constants <- list(n = 3)\ndata <- list(y = c(4, 5))")
    assert "indices start at 1" in crgraph("check model.bug --data values.R").stderr
    assert "2 observed" in crgraph("check model.bug --data values.R --dialect nimble").stdout


def test_assigning_n_prior_marks_bare_indicators_whose_count_is_not_idle():
    Path("model.bug").write_text("model { N ~ dpois(3); y ~ dbin(0.5, N); n ~ dpois(1 + sum(z[1:9])) }")
    command = "check model.bug --data data.json --inits z=rep(1,9)"
    assert "it is a constant" in crgraph(command).stderr
    assert "n_prior" in crgraph(f"{command} --sampler N,z=n_prior").stdout


def test_sampler_option():
    assert "your choice; summed out" in crgraph("check hares --sampler N=negbin_gibbs").stdout
    result = crgraph("check hares --sampler alpha,tau=block --sampler logit.p[1:3]=random_walk(moves=3,scale=0.5)")
    assert "your choice, moves=3, scale=0.5" in result.stdout and "logit.p[4:68]" in result.stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run model.bug", "model.bug:3:15: 'n' is not in the data"),
        ("run hare", "did you mean 'hares'"),
        ("run modle.bug", "did you mean 'model.bug'"),
        ("run .", "cannot read ."),
        ("run model.bug --data none.json", "cannot read none.json"),
        ("run model.bug --data model.bug", "holds a model"),
        ("run hares --monitor NN", "did you mean 'N'"),
        ("run hares --sampler N", "cannot read --sampler"),
        ("run hares --sampler N=block", "N is discrete"),
        ("run hares --out nowhere/draws.csv", "no folder nowhere"),
        ("run model.bug --data data.json --out data.json", "would overwrite"),
        ("run hares --out fit.xlsx", "end the name in .nc"),
        ("run hares --resume", "name the run's file with --out"),
        ("run hares --chains 0", "--chains"),
        ("run model.bug --data n=10 --data y=y.txt --out y.txt", "would overwrite"),
        ("run model.bug --data data.json --inits p=aindex.txt --coda a", "--coda would overwrite"),
        ("run hares --coda nowhere/run", "no folder nowhere"),
        ("run hares --dialect stan", "--dialect"),
        ("run model.bug:2", "none of them called '2'"),
    ],
)
def test_a_fault_exits_with_2_and_no_traceback(command, message):
    result = crgraph(command)
    assert result.exit_code == 2 and message in result.stderr and not result.stdout


def test_a_failed_run_leaves_the_old_draws():
    Path("draws.csv").write_text("precious")
    assert crgraph("run hares --monitor nothing --out draws.csv").exit_code == 2
    assert Path("draws.csv").read_text() == "precious"


def test_a_terminal_shows_the_time_left_and_ctrl_c_stops_the_run():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "crgraph", "run", "hares", "--thin", "10000"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a job in the background ignores it
    child = subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}, preexec_fn=listen)
    os.close(theirs)
    try:
        shown, tries = b"", 0
        while b"left" not in shown.partition(b"Sampling")[2]:
            shown += os.read(ours, 4096)
        child.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # a terminal that nobody reads would block the child
            while select.select([ours], [], [], 60)[0] and os.read(ours, 4096):
                assert (tries := tries + 1) < 200
        assert child.wait(60) == 130
    finally:
        child.kill()
        os.close(ours)


def test_resume_finds_the_seed_even_for_a_data_block():
    Path("model.bug").write_text("data { y ~ dnorm(0, 1) } model { m ~ dnorm(0, 1); y ~ dnorm(m, 1) }")
    seed = re.search(r"seed (\d+)", crgraph("run model.bug --draws 500 --out a.csv --resume").stdout)[1]
    assert f"900 draws, seed {seed}" in crgraph("run model.bug --draws 900 --out a.csv --resume").stdout
    crgraph(f"run model.bug --draws 900 --out b.csv --seed {seed}")
    assert Path("a.csv").read_text() == Path("b.csv").read_text()


def test_another_process_goes_on_after_ctrl_c():
    command = "run hares --chains 2 --warmup 50 --seed 1 --quiet --out"
    words = [sys.executable, "-m", "crgraph", *command.split(), "a.csv", "--draws", "1000000000"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    child, draws = subprocess.Popen(words, stderr=subprocess.PIPE, preexec_fn=listen), Path("a.csv.checkpoint/draws")
    try:
        while child.poll() is None and not (draws.exists() and draws.stat().st_size):
            time.sleep(0.01)
        child.send_signal(signal.SIGINT)
        assert b"--resume" in child.communicate()[1] and child.returncode == 130
    finally:
        child.kill()
    more = pandas.read_csv("a.csv")["draw"].max() + 100
    assert "warm up again" not in crgraph(f"{command} a.csv --draws {more} --resume").stderr
    crgraph(f"{command} b.csv --draws {more}")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_help_does_not_wait_for_numba():
    script = "import sys, crgraph.cli; sys.exit('numba' in sys.modules or 'numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_model_is_copied_out_and_runs_as_told():
    assert "Matechou" in crgraph("models").stdout
    command = crgraph("models line_transect mine").stdout.splitlines()[-1].removeprefix("crgraph ")
    Path("mine/model.bug").write_text(edited := Path("mine/model.bug").read_text() + "# my note\n")
    assert "density" in crgraph(f"{command} --seed 1").stdout
    assert "exists already" in crgraph("models line_transect mine").stderr
    assert Path("mine/model.bug").read_text() == edited
    assert "did you mean 'newts'" in crgraph("models newt").stderr


PLUGIN = """import crgraph

@crgraph.sampler
def from_prior(target, rng):
    before = target.log_density()[0]
    x = rng.random((1, 1))
    target.accepted[0] = -rng.standard_exponential() < target.propose(x)[0] - before
"""


@pytest.mark.parametrize("flag", ["", "--debug"])
def test_a_plugin(flag):
    Path("mine.py").write_text(PLUGIN)
    result = crgraph(f"run model.bug --data data.json --plugin mine.py --sampler p=from_prior --seed 1 {flag}")
    assert re.search(r"p +from_prior +4\d% +100% +your choice", result.stdout) and not result.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("import crgraph", "import crgraff", "mine.py:1:1: ModuleNotFoundError"),
        ("rng):", "rng)", "mine.py:4:1: SyntaxError"),
        ("rng.random", "rng.randum", "mine.py:6:5: from_prior cannot be compiled"),
    ],
)
def test_a_fault_in_a_plugin(old, new, message):
    Path("mine.py").write_text(PLUGIN.replace(old, new))
    result = crgraph("check model.bug --data data.json --plugin mine.py --sampler p=from_prior")
    assert result.exit_code == 2 and message in result.stderr


def test_indicators_that_have_only_initial_values():
    Path("model.bug").write_text("model { N ~ dpois(3); for (i in 1:20) { y[i] ~ dbern(z[i] / 2) } }")
    Path("data.json").write_text(f'{{"y": {[1] + [0] * 19}}}')
    Path("inits.json").write_text(f'{{"z": {[1] * 3 + [0] * 17}, "N": 3}}')
    result = crgraph("run model.bug --data data.json --inits inits.json --sampler N,z=n_prior --seed 1 --out draws.csv")
    assert not result.stderr and pandas.read_csv("draws.csv")["N"].mean() == pytest.approx(2.5, abs=0.06)


def test_a_bundled_model_never_mixes_its_data_with_the_users():
    Path("y.csv").write_text("tag,a,b,c\nx,1,0,1\ny,0,1,1\n")
    assert "7 observed" in crgraph("check mt --data y=y.csv").output
    assert "'T' is not in the data" in crgraph("check hares --data y=c(1,2,1)").output
    assert "'first' is not in the data" in crgraph("check cjs_covariate --data y=y.csv").output
    assert "uses none of your data" in crgraph("check hares --data y.csv").output
    assert "69 observed" in crgraph("check hares --data M=2000").output


def test_a_sampler_is_added_and_one_that_is_cancelled_gets_a_warning():
    both = crgraph("check model.bug --data data.json --sampler p=slice --add-sampler p=random_walk")
    assert "slice" in both.stdout and "random_walk" in both.stdout and not both.stderr
    last = crgraph("check model.bug --data data.json --sampler p=slice --sampler p=random_walk")
    assert "slice" not in last.stdout and "--add-sampler" in last.stderr


def test_check_tries_the_initial_values():
    Path("model.bug").write_text("model { z ~ dbern(0.5); y ~ dbin(z / 2, n) }")
    assert crgraph("check model.bug --data data.json --inits z=1").exit_code == 0
    assert "no valid start" in crgraph("check model.bug --data data.json --inits z=0").stderr


def test_coda_has_arrays_in_the_order_of_r():
    Path("model.bug").write_text("model { for (i in 1:2) { for (j in 1:11) { x[i, j] ~ dnorm(100 * i + j, 100) } } }")
    assert crgraph('run model.bug --monitor c("x") --chains 1 --draws 9 --coda out/').exit_code == 0
    index = [line.split()[0] for line in Path("out/CODAindex.txt").read_text().splitlines()]
    assert index == [f"x[{i},{j}]" for j in range(1, 12) for i in (1, 2)]
    means = pandas.read_csv("out/CODAchain1.txt", sep=" ", header=None)[1].to_numpy().reshape(22, 9).mean(axis=1)
    assert list(means.round()) == [100 * i + j for j in range(1, 12) for i in (1, 2)]
