"""Our own readers, on mutated and truncated files: each gives a result or a ModelError. `--thorough` tries far more."""

import random
import re
import shutil
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import crgraph
from crgraph.data.load import load, load_each
from crgraph.mcmc.completeness import check_complete
from crgraph.results.saved_fit import SEAL_LENGTH
from support import run

MODELS = [
    """var y[n, 3]; data { for (i in 1:n) { seen[i] <- step(sum(y[i, 1:2]) - 1) } }
    model { psi ~ dbeta(1, 1); b ~ dnorm(0, sd = 2) T(-3, 3); w[1:2] ~ ddirch(a[]); N <- sum(z[])
      for (i in 1:n) { z[i] ~ dbern(psi); k[i] ~ dcat(w[]); logit(p[i]) <- b + x[k[i]]^2 / 2
        for (t in 1:len[i]) { y[i, t] ~ dbern(z[i] * p[i]) } } }""",
    """code <- nimbleCode({ s ~ T(dnorm(0, sd = 1), 0, ); mu[1:2] ~ dmnorm(x[1:2], cov = V[1:2, 1:2])  # a comment
      if (n > 2) { q <- (V %*% mu)[1, 1] } else q <- 0
      N ~ djeffreys(); n ~ dzerohist(N, expect(1 - ilogit(q + e), e ~ dnorm(0, sd = s)))
      len[1:3] ~ dremoval(N, 1, 0.9, ilogit(mu[1])) })""",
    """cat("model { m ~ dgamma(1.0E-3, 1) I(0.1, )
      for (i in 1:n) { y[i, 1] ~ dpois(m * x[1:2][1] ^ 2) C(0, 9) }
    }", file = "m")""",
]
DATA = {"n": 3, "y": [[1, 0, None], [0, 0, 0], [0, 1, 1]], "len": [3, 2, 3], "a": [1, 2], "x": [0.5, 1], "V": np.eye(2)}
FILES = {
    "dump.R": """"y" <- structure(c(1L, 0, NA, 2.5e-1, -Inf, TRUE), .Dim = c(2L, 3L))
        n <- 1:3\n`a.b` = rep(c(1, 2), each = 2)
        f <- factor(c("a", "b")); m <- matrix(0, nrow = 2, ncol = 2, byrow = TRUE)
        s <- seq(0, 1, by = 0.5) * 2 # end\n""",
    "list.txt": "list(n=3, y=structure(.Data=c(1, 0, NA, 1.0E-3), .Dim = c(2, 2)),\n x = c(-1, .5))\nlist(n=4)\n",
    "table.txt": "list(n = 2)\ny[,1] y[,2] x[]\n1 0 0.5\nNA 1 -2\nEND\n",
    "birds.inp": "/* rings */\n/* A1 */ 1010 2 0 31.5;\n0.10 0 -1 29.0;\n0011 1 1 3e1; /* last\n one */\n",
    "table.csv": 'id;"t 1";t2;mass\nA;1;0;3,5\nB;NA;1;4,25\n',
    "data.json": '{"n": 3, "y": [[1, null], [0.5, -1e3]], "b": true}',
}
ODD = [
    *"()[]{},;:~^-*/\"'`#%.=\\\n\0",
    "<-",
    "0",
    "-1",
    "1e999",
    "1e9",
    "0.5",
    "NA",
    "Inf",
    "é",
    "9" * 30,
    "T(",
    "c()",
    "/*",
]


@pytest.fixture(autouse=True)
def in_a_folder_and_quiet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CRGRAPH_MAX_NODES", "1e5")
    warnings.simplefilter("ignore", crgraph.ModelWarning)


def mutants(text, count):
    """With up to three of its words cut, dropped, doubled, swapped or replaced."""
    words, rng = re.findall(r"[\w.]+|<-|\s+|.", text), random.Random(1)
    for _ in range(count):
        changed = list(words)
        for _ in range(rng.choice([1, 1, 2, 3])):
            k, kind = rng.randrange(len(changed)), rng.randrange(12)
            alike = [
                x
                for x in words
                if (x[0].isalpha(), x[0].isdigit()) == (changed[k][:1].isalpha(), changed[k][:1].isdigit())
            ]
            choices = ["", changed[k] * 2, *rng.choices(ODD, k=4), *rng.choices(alike or words, k=5), ""]
            changed[k : None if kind == 11 else k + 1] = [choices[kind]]
        yield "".join(changed)


def refusals(cases, work):
    refused = 0
    for case in cases:
        try:
            work(case)
        except crgraph.ModelError as error:
            assert error.cause.strip()
            refused += 1
        except Exception as error:
            error.add_note(f"It read:\n{case!r:.3000}")
            raise
    return refused


@pytest.mark.parametrize("text", MODELS, ids=["jags", "nimble", "script"])
@pytest.mark.long
def test_models(text, effort):
    def check(text):
        check_complete(crgraph.MCMC(crgraph.Model(text, DATA, seed=1))._setup.plan)

    assert not refusals([text], check) and 0 < refusals(mutants(text, 150 * effort), check) < 150 * effort


@pytest.mark.parametrize("name", FILES)
def test_data(name, effort):
    def read(text):
        Path(name).write_text(text)
        for values in load_each(name) if name == "list.txt" else [load(name)]:
            for datum in values.values():
                with suppress(crgraph.ModelError):
                    assert datum.array.dtype == float

    cuts = [FILES[name][:k] for k in range(len(FILES[name]))]
    assert not refusals([FILES[name]], read) and refusals([*cuts, *mutants(FILES[name], 300 * effort)], read) > 0


def changed_bytes(content, count):
    rng = random.Random(1)
    for _ in range(count):
        k = rng.randrange(len(content))
        yield (
            content[:k]
            + rng.choice([b"", b"\xff", b"\0", rng.randbytes(1), rng.randbytes(8)])
            + content[k + rng.choice([1, 8]) :]
        )


def test_saved_fits(effort):
    content = (Path(__file__).parent / "results/saved_format_1/fit.nc").read_bytes()

    def read(changed):
        Path("fit.nc").write_bytes(changed)
        str(crgraph.load("fit.nc"))

    changed = [x for x in changed_bytes(content, 200 * effort) if not x.startswith(content[:-SEAL_LENGTH])]
    assert refusals(changed, read) == len(changed)


def test_the_record_of_a_saved_fit(effort):
    """As another program might save it, with no checksum to give it away."""
    source = Path(__file__).parent / "results/saved_format_1/fit.nc"

    def read(record):
        Path("fit.nc").write_bytes(source.read_bytes()[:-SEAL_LENGTH])
        with h5py.File("fit.nc", "r+") as file:
            file.attrs["crgraph"] = record.replace("\0", "")
        fit = crgraph.load("fit.nc")
        assert str(fit) and fit.to_datatree() and fit._repr_html_() and [fit[name] for name in fit] and fit._posterior

    with h5py.File(source) as file:
        record = file.attrs["crgraph"]
    assert not refusals([record], read) and refusals(mutants(record, 300 * effort), read) > 0


def test_checkpoints(effort):
    """With their checksum made right again."""
    source = Path(__file__).parent / "results/format_1"
    mcmc = crgraph.MCMC(crgraph.Model.from_file(source / "model.bug", source / "data.json"))
    title, header, body = (source / "draws.csv.checkpoint/state").read_bytes()[:-4].split(b"\n", 2)

    def resume(content):
        shutil.copytree(source / "draws.csv.checkpoint", "draws.csv.checkpoint", dirs_exist_ok=True)
        Path("draws.csv.checkpoint/state").write_bytes(content + zlib.crc32(content).to_bytes(4, "little"))
        run(mcmc, chains=2, draws=8, seed=None, out="draws.csv", resume=True)

    headers = (b"\n".join([title, x.encode(), body]) for x in mutants(header.decode(), 100 * effort))
    bodies = (b"\n".join([title, header, x]) for x in changed_bytes(body, 10 * effort))
    assert refusals([*headers, *bodies], resume) > 0
