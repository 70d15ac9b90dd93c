"""Past a limit, the refusal names it and how to raise it, and little memory has been spent. benchmarks/ times them."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import pytest

import crgraph
from crgraph.data.load import load
from crgraph.language import limits
from support import model, once, run


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(limit, work):
    tracemalloc.start()
    try:
        with pytest.raises(crgraph.ModelError, match=f"(?s)the limit of.*{limit.variable}"):
            work()
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        "for (i in 1:1e12) { x[i] ~ dnorm(0, 1) }",
        "for (i in 1:1e5) { for (j in 1:1e5) { x[i, j] ~ dnorm(0, 1) } }",
        "for (i in 1:1e4) { for (j in 1:1e4) { for (k in 1:2) { x[i, j, k] ~ dnorm(0, 1) } } }",
        "; ".join(f"for (i in 1:2e7) {{ x{k}[i] ~ dnorm(0, 1) }}" for k in range(9)),
        "x[1e10] ~ dnorm(0, 1)",
        "x[1e5, 1e5] ~ dnorm(0, 1)",
        "m ~ dnorm(0, 1); x <- sum(m * (1:1e11))",
        "m ~ dnorm(0, 1); x <- rep(m, 1e11)",
        "for (i in 1:1e5) { x[i] ~ dnorm(0, 1); s[i] <- sum(x[1:i]) }",
    ],
    ids=range(9),
)
def test_nodes(text):
    refused(limits.NODES, lambda: model(text))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.R", "x <- 1:1e11"),
        ("a.R", "x <- rep(0, 1e11)"),
        ("a.R", "x <- matrix(0, 1e6, 1e6)"),
        ("a.txt", "x[,1] x[,99999999999]\n1 2\nEND\n"),
        ("a.inp", "101 99999999999;\n"),
    ],
)
def test_values_that_a_few_characters_ask_for(name, text):
    Path(name).write_text(text)
    refused(limits.NODES, lambda: [datum.array for datum in load(name).values()])


@pytest.mark.parametrize(
    "formula", ["(" * 10**6, "m" + " + m" * 10**5, "-" * 10**6 + "m", "exp(" * 600 + "m" + ")" * 600], ids=range(4)
)
def test_nesting(formula):
    refused(limits.NESTING, lambda: model(f"m ~ dnorm(0, 1); x <- {formula}"))


@pytest.mark.long
@pytest.mark.parametrize("levels", [495, 1500])
@pytest.mark.parametrize("shape", ["sum", "calls"])
def test_nesting_up_to_the_limit_runs(levels, shape, monkeypatch):
    monkeypatch.setenv(limits.NESTING.variable, str(levels + 5))
    formula = "m" + " + m" * levels if shape == "sum" else "abs(" * levels + "m" + ")" * levels
    found = once(model(f"m ~ dunif(1, 2); x <- {formula}; y ~ dnorm(x, 1e-9)", y=1), "m", "x")
    assert found["x"] == pytest.approx(found["m"] * (levels + 1 if shape == "sum" else 1))


def test_files():
    with Path("large").open("wb") as file:
        file.truncate(10**10)
    for name in ("large", "/dev/zero"):
        refused(limits.MODEL_SIZE, lambda name=name: crgraph.Model.from_file(name))
        refused(limits.FILE_SIZE, lambda name=name: load(name))
    refused(limits.MODEL_SIZE, lambda: model(" " * 10**7))


@pytest.mark.parametrize("kind", [gzip, bz2, lzma, zipfile])
def test_what_unpacks_to_too_much_and_a_limit_that_is_raised(kind, monkeypatch):
    text = b'{"x": 1}' + b" " * 2 * 10**6
    if kind is zipfile:
        with zipfile.ZipFile("packed", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("x.npy", text)
    else:
        Path("packed").write_bytes(kind.compress(text))
        assert load("packed")["x"].array == 1
    monkeypatch.setenv(limits.FILE_SIZE.variable, "1")
    refused(limits.FILE_SIZE, lambda: load("packed"))


def test_draws():
    refused(limits.DRAWS, lambda: run(model("x ~ dnorm(0, 1)"), draws=10**10))


def test_a_limit_can_be_raised_but_only_to_a_number(monkeypatch):
    text = "for (i in 1:200) { x[i] ~ dnorm(0, 1) }"
    monkeypatch.setenv(limits.NODES.variable, "100")
    refused(limits.NODES, lambda: model(text))
    monkeypatch.setenv(limits.NODES.variable, "1e3")
    assert "200 unknown" in repr(model(text))
    monkeypatch.setenv(limits.NODES.variable, "lots")
    with pytest.raises(crgraph.ModelError, match="CRGRAPH_MAX_NODES is 'lots'"):
        model(text)


def test_a_sequence_that_r_saved_as_its_ends():
    billion = "A 3 262658 197888 5 UTF-8 238 2 1 262153 14 compact_intseq 2 1 262153 4 base "
    billion += "2 13 1 13 254 14 3 1000000000 1 1 254 "
    Path("d.rds").write_text(billion.replace(" ", "\n"))
    refused(limits.NODES, lambda: load("y=d.rds"))
