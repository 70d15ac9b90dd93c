"""Data that give a wrong N with no fault, and sound data that look like them. Any other warning is an error here."""

import numpy as np
import pytest
from click.testing import CliRunner

import crgraph
from crgraph.cli import main
from crgraph.prediction.slips import warn_of_slips
from support import model

ALL = np.random.default_rng(1).random((40, 4)) < 0.35
Y = ALL[ALL.any(axis=1)].astype(float)
BLANK, PADDED = np.where(Y, 1, np.nan), np.r_[Y, np.zeros((2, 4))]
SEEN = "p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^4)\n"
HISTORIES = SEEN + "for (i in 1:n) { for (t in 1:4) { y[i, t] ~ dbern(p) } }"
AUGMENTED = """p ~ dunif(0, 1); psi ~ dunif(0, 1)
for (i in 1:n) { z[i] ~ dbern(psi); for (t in 1:4) { y[i, t] ~ %s(z[i] * p) } }"""
BY_COLUMN = SEEN + "for (i in 1:n) { for (t in 1:4) { y[t, i] ~ dbern(p) } }"
WITH_COVARIATE = SEEN + "for (i in 1:n) { for (t in 1:4) { y[i, t] ~ dbern(p / size[i]) } }"
TOTALS = SEEN + "for (i in 1:n) { y[i] ~ dbin(p, 4) }"
BLANKS, EMPTY = f"y has {np.isnan(BLANK).sum()} missing values and no 0", f"number {len(Y) + 1}, {len(Y) + 2}\n"


@pytest.mark.parametrize(
    ("text", "y", "n", "message"),
    [
        (HISTORIES, BLANK, len(Y), BLANKS),
        (AUGMENTED % "dbern", np.r_[BLANK, np.zeros((9, 4))], len(Y) + 9, BLANKS),
        (AUGMENTED % "dpois", BLANK + np.eye(*Y.shape), len(Y), BLANKS),
        (HISTORIES, PADDED, len(PADDED), EMPTY),
        (BY_COLUMN, PADDED.T, len(PADDED), EMPTY),
        (WITH_COVARIATE, PADDED, len(PADDED), EMPTY),
        (TOTALS, PADDED.sum(axis=1), len(PADDED), EMPTY),
    ],
)
def test_a_slip_is_named(text, y, n, message):
    with pytest.warns(crgraph.ModelWarning, match=message):
        warn_of_slips(model(text, y=y, n=n, **{"size": np.ones(n)} if "size" in text else {}))


@pytest.mark.parametrize(
    ("text", "data"),
    [
        (HISTORIES, {"y": np.where(np.arange(4) == 2, np.nan, Y)}),  # a night with no survey
        (AUGMENTED % "dbern", {"y": ALL, "z": np.where(ALL.any(axis=1) & ALL[:, 0], 1, np.nan), "n": len(ALL)}),
        (AUGMENTED % "dpois", {"y": 3 * BLANK}),  # large counts
        (SEEN + "for (i in 1:n) { male[i] ~ dbern(0.5); y[i] ~ dnorm(p, 1) }", {"male": Y[:, 0], "y": Y[:, 1]}),
        (HISTORIES + "; for (i in 1:n) { seen[i] ~ dpois(p) }", {"y": 0 * Y, "seen": Y.sum(axis=1)}),
        (SEEN + "for (i in 1:n) { for (t in 1:4) { zero[i, t] ~ dpois(p) } }", {"zero": 0 * Y}),
        ("p ~ dunif(0, 1); for (i in 1:n) { for (t in 1:4) { y[i, t] ~ dpois(p) T(1, ) } }", {"y": BLANK}),
    ],
)
def test_sound_data_are_left_alone(text, data, recwarn):
    warn_of_slips(model(text, **{"n": len(Y)} | data))
    assert not recwarn.list


def test_every_command_gives_the_line_and_a_saved_fit_keeps_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.bug").write_text(f"model {{ {HISTORIES} }}")
    np.savetxt("y.csv", PADDED, "%d", ",", header="t1,t2,t3,t4", comments="")
    for command in ("check", "mle", "run --seed 1 --out fit.nc"):
        words = f"{command} model.bug --data y=y.csv --data n={len(PADDED)}".split()
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert f"y.csv:{len(Y) + 2}:1: n counts the animals that were seen" in result.stderr
    assert "crgraph report fit.nc" in result.stdout and EMPTY in crgraph.load("fit.nc").warnings[0]


def by_row(heading, rows):
    return "\n".join([heading, *(",".join(map(str, row)) for row in rows)])


RINGS = [f"R{k}" for k in range(len(Y))]


@pytest.mark.parametrize(
    ("table", "part", "message"),
    [
        (by_row("Ring,t1,t2,t3,t4", np.c_[[*RINGS[1:], "R1"], Y.astype(int)]), ":t1..t4", "Ring repeats R1"),
        (by_row("Sex,t1,t2,t3", Y.astype(int)), "", "Sex is taken as one more column"),
        (
            by_row("Ring,Night", [([*RINGS[1:], "r1"][i], t) for i, t in np.argwhere(Y)]),
            ":Ring~Night",
            "'R1' and 'r1' are taken as two",
        ),
    ],
)
def test_a_slip_in_a_table_is_given_at_once_and_kept_with_the_fit(table, part, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text(table)
    with pytest.warns(crgraph.ModelWarning, match=message):
        read = crgraph.Model(f"model {{ {HISTORIES} }}", [f"y=y.csv{part}", {"n": len(Y)}])
    with pytest.warns(crgraph.ModelWarning, match=message):
        crgraph.MCMC(read).run(seed=1, out="fit.nc", progress=False)
    assert message in crgraph.load("fit.nc").warnings[0]
