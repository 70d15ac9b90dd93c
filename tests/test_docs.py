"""Every example in the README and the docs runs. A block that is labelled with a file name is saved as that file."""

import inspect
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import crgraph
from crgraph.cli import main
from crgraph.library.distribution import DISTRIBUTIONS
from crgraph.library.functions import FUNCTIONS
from crgraph.models import bundled
from crgraph.samplers.registry import RULES, SAMPLERS

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BENCHMARKS = {  # how to shorten each, and what it must then print
    "run": ("hares_augmented --seconds 0.01 --no-jags --keep-cache", "| `hares_augmented`"),
    "augmentation": ("m0 --seconds 0.01", "| `m0` | 300"),
    "cores": ("m0 --seconds 0.01", "| `m0`"),
    "bundled": ("line_transect", "| `line_transect`"),
    "scale": ("regression --nodes 1000 --once", "crgraph_kernel_"),
    "limits": ("nesting", "| `nesting` |"),
    "likelihood": ("mh_ghq --seconds 0.01 --no-tmb", "999 bootstrap fits"),
    "calibration": ("line_transect --sets 8", "| calibrated |"),
    "study": ("mh_0.75 --sets 2", "| `laplace4` |"),
    "samplers": ("--draws 50", "| my_walk"),
}


def run_benchmark(name):
    shortened, expected = BENCHMARKS[name]
    command = [sys.executable, ROOT / "benchmarks" / f"{name}.py", *shortened.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and expected in done.stdout, done.stderr


def run_command(line):
    if line.startswith("python3 -m venv"):  # these install and test the package, which is what .ci/run does with them
        assert "grep '^python3 -m venv' README.md" in (ROOT / ".ci/run").read_text()
    elif line.startswith("python benchmarks/"):
        assert Path(line.split()[1]).stem in BENCHMARKS  # which the long tests run
    else:
        program, *arguments = shlex.split(line)
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert (program, result.exit_code) == ("crgraph", 0), result.stderr


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=pytest.mark.long) for page in PAGES if BLOCK.search(page.read_text())],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in BLOCK.findall(page.read_text()):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.splitlines():
                run_command(line)
        else:
            assert language == "text"


@pytest.mark.long
@pytest.mark.parametrize("name", BENCHMARKS)
def test_benchmarks_run(name):
    run_benchmark(name)


@pytest.mark.long
@pytest.mark.parametrize("script", ["local.sh", "job.sh"])
def test_the_scripts_for_a_cluster_run(script, tmp_path):
    """With a stand-in for SLURM's srun, and with dask kept to free ports on the loopback address."""
    text = next(text for page in PAGES for _, file, text in BLOCK.findall(page.read_text()) if file == script)
    stand_ins = """srun() { "$@"; }
    dask() { command dask "$@" --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 \
        $([ $1 = worker ] || echo --port 0); }
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "start_new_session": True}
    with subprocess.Popen(["bash", "-c", stand_ins + text], **settings) as shell:
        try:
            shell.wait(400)
        finally:
            os.killpg(shell.pid, signal.SIGKILL)
    assert np.median(crgraph.load(tmp_path / "fit.nc")["N"]) == pytest.approx(93, abs=2)


def test_links_lead_somewhere():
    for page in PAGES:
        assert all((page.parent / target).exists() for target in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text()))


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/make_reference.py"))["reference"]()
    assert (ROOT / "docs/reference.md").read_text() == written, "run: python docs/make_reference.py"


def test_the_reference_is_complete():
    reference, running = ((ROOT / "docs" / name).read_text() for name in ("reference.md", "running.md"))
    for name in (*DISTRIBUTIONS, *(name for name in FUNCTIONS if re.fullmatch(r"[\w.]+", name))):
        assert re.search(rf"`{re.escape(name)}[`(]", reference), name
    assert all(f"| `{name}` |" in running for name in SAMPLERS)
    assert all(f"| `{rule.sampler}` | {rule.priority} |" in running for rule in RULES.values() if not rule.extra)
    python = running + "".join(
        (ROOT / "docs" / name).read_text() for name in ("extending.md", "likelihood.md", "checks.md")
    )
    for public, thing in ((name, getattr(crgraph, name)) for name in crgraph.__all__):
        members = vars(thing) if isinstance(thing, type) else inspect.signature(thing).parameters
        for name in (name for name in (public, *members) if not name.startswith("_")):
            assert re.search(rf"[`.(* ]{name}[`(),=]", python), name
    assert f"lists {len(bundled())} worked" in (ROOT / "README.md").read_text()
