import pandas
import pytest
from click.testing import CliRunner
from scipy import stats

import crgraph
from crgraph.cli import main
from support import model

TEXT = "m ~ dnorm(0, 1); twice <- 2 * m; for (i in 1:4) { y[i] ~ dnorm(m, 1) }"
QUICK = {"seed": 1, "progress": False, "chains": 1, "warmup": 0, "draws": 2000}
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore:.* of the fits gave warnings")]


def test_ranks_from_the_prior_are_uniform_and_errors_are_the_posteriors():
    found = crgraph.study(model(TEXT), sets=120, **QUICK)
    fits, summary = found.fits.query("node == 'm'"), found.summary()
    assert stats.kstest(fits["rank"], "uniform").pvalue > 1e-3 and stats.kstest(fits.truth, "norm").pvalue > 1e-3
    assert summary.rmse["m"] == pytest.approx(5**-0.5, rel=0.2) and summary.coverage["m"] > 0.88
    assert summary.bias["twice"] == pytest.approx(2 * summary.bias["m"]) and "120 simulated data sets" in str(found)


def test_threads_change_nothing():
    one, three = (crgraph.study(model(TEXT), {"m": 1}, sets=9, threads=threads, **QUICK).fits for threads in (1, 3))
    pandas.testing.assert_frame_equal(one, three, check_exact=True)


def test_fits_that_fail_are_counted():
    with pytest.warns(crgraph.ModelWarning, match="of the 8 data sets have no fit.*not converged"):
        found = crgraph.study(
            model("p ~ dunif(0, 1); y ~ dbin(p, 5)"), {"p": 0.2}, sets=8, mle=True, seed=1, progress=False
        )
    assert sorted([*found.failures, *found.fits.set]) == list(range(1, 9))
    assert list(found.fits.estimate * 5) == pytest.approx(list((found.fits.estimate * 5).round()), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"draw": 5}, "did you mean 'draws'"),
        ({"mle": True, "chains": 2}, "no setting called chains"),
        ({"monitor": "x"}, "no variable"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(crgraph.ModelError, match=message):
        crgraph.study(model(TEXT), sets=2, progress=False, **settings)


def test_the_command(tmp_path):
    (file := tmp_path / "model.bug").write_text(f"model {{ {TEXT} }}")
    words = f"study {file} --values m=1 --sets 3 --sampler m=slice --draws 900 --seed 1 --out {tmp_path}/fits.csv"
    assert "coverage" in CliRunner().invoke(main, words, catch_exceptions=False).stdout
    assert list(pandas.read_csv(tmp_path / "fits.csv").truth) == [1, 2] * 3
