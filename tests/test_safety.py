"""Nothing in a model or in a data file runs as code, and any name will do."""

import keyword
import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import crgraph
from crgraph.codegen import kernel
from crgraph.data.load import load
from support import model, run

NAMES = [
    "lambda",
    "None",
    "a.b",
    "a_b",
    "state",
    "data.",
    "np",
    "self",
    "exp",
    "x0",
    "chain",
    "draw",
    "é",
    ".a",
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_any_name_runs_is_saved_and_reaches_no_generated_source(monkeypatch):
    names = [
        *NAMES,
        *(x for x in keyword.kwlist if x not in (*NAMES, "for", "if", "else", "in")),
        "x_dim_0",
        "x",
        "node",
    ]
    text = "\n".join(f"{name}[1] ~ dunif({k}, {k + 1})" for k, name in enumerate(names))
    sources, load_module = [], kernel.load_module
    monkeypatch.setattr(kernel, "load_module", lambda source: sources.append(source) or load_module(source))
    run(
        model(f"{text}\nsecret ~ dnorm(lambda[1] + a.b[1] - a_b[1], hidden)", secret=1, hidden=2),
        monitor=names,
        out="fit.nc",
    )
    fit = crgraph.load("fit.nc")
    assert [np.unique(np.floor(fit[name])).tolist() for name in names] == [[k] for k in range(len(names))]
    assert len(fit.to_datatree(checks=True).posterior) == len(names)
    assert sources and not any(word in source for source in sources for word in ("lambda", "a_b", "secret", "hidden"))


class Planted:
    def __reduce__(self):
        return Path("ran").touch, ()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.R", lambda path: path.write_text('x <- system("touch ran")')),
        ("a.R", lambda path: path.write_text('x <- __import__("os").system("touch ran")')),
        ("a.csv", lambda path: path.write_text("x\n\"=__import__('os').system('touch ran')\"\n")),
        ("a.npy", lambda path: np.save(path, np.array([Planted()]))),
        ("a.npz", lambda path: np.savez(path, x=np.array([(Planted(),)], [("f", object)]))),
        ("a.json", lambda path: path.write_bytes(pickle.dumps(Planted()))),
    ],
)
def test_data_do_not_run(name, write):
    write(Path(name))
    with pytest.raises(crgraph.ModelError):
        _ = load(f"x={name}")["x"].array
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "text",
    [
        'model { x <- __import__("os").system("touch ran") }',
        "model { x <- exec(1); y <- eval(x) }",
        'system("touch ran"); code <- nimbleCode({ x ~ dnorm(0, 1) })',
        'model { x ~ dnorm(0, 1) # """; open("ran", "w"); """\n}',
    ],
)
def test_models_do_not_run(text):
    with suppress(crgraph.ModelError):
        run(crgraph.Model(text))
    assert not Path("ran").exists()


def test_a_saved_fit_is_not_unpickled():
    Path("fit.nc").write_bytes(pickle.dumps(Planted()))
    with pytest.raises(crgraph.ModelError, match="not a fit"):
        crgraph.load("fit.nc")
    assert not Path("ran").exists()
