import shutil
import subprocess

import numpy as np
import pytest

import support
from crgraph import ModelError, ModelWarning
from crgraph.results.coda import check_coda_writable
from crgraph.results.draws import Recorded

DRAWS = np.array([[[1, 0.1], [2, 1e-300], [3, -2.5]], [[4, np.inf], [5, 1 / 3], [6, 1e22]]])


def fit_of(draws=DRAWS):
    recorded = Recorded((1, 2), np.arange(2), draws, np.ones(2, bool))
    return support.fit_of({"s": recorded}, warmup=1000, thin=5)


def test_the_files_are_those_of_jags(tmp_path):
    fit_of().to_coda(tmp_path / "run")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["runchain1.txt", "runchain2.txt", "runindex.txt"]
    assert (tmp_path / "runindex.txt").read_text() == "s[1,1] 1 3\ns[1,2] 4 6\n"
    assert (tmp_path / "runchain1.txt").read_text().startswith("1005 1\n1010 2\n1015 3\n1005 0.1\n")
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "runchain2.txt")[:, 1], DRAWS[1].T.ravel())


def test_a_folder_is_made_and_chains_left_in_it_are_noticed(tmp_path):
    fit_of().to_coda(f"{tmp_path}/out/")
    assert (tmp_path / "out/CODAindex.txt").exists()
    with pytest.warns(ModelWarning, match="CODAchain2.txt is left from another run"):
        fit_of(DRAWS[:1]).to_coda(tmp_path / "out")


@pytest.mark.parametrize("stem", ["absent/run", "absent/out/", "file/"])
def test_a_stem_is_checked_before_a_run(tmp_path, stem):
    (tmp_path / "file").touch()
    with pytest.raises(ModelError, match="there is no folder"):
        check_coda_writable(f"{tmp_path}/{stem}")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_reads_them(tmp_path):
    fit_of().to_coda(tmp_path)
    script = """if (!requireNamespace("coda", quietly = TRUE)) quit(status = 7)
        x <- coda::read.openbugs(quiet = TRUE)
        stopifnot(identical(x[[2]], coda::read.coda("CODAchain2.txt", "CODAindex.txt", quiet = TRUE)))
        cat(coda::varnames(x), start(x), end(x), coda::thin(x), sprintf("%.17g", unlist(x)))"""
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 7:
        pytest.skip("needs R's coda")
    words = done.stdout.split()
    assert words[:5] == ["s[1,1]", "s[1,2]", "1005", "1015", "5"], done.stderr
    np.testing.assert_allclose(np.array(words[5:], float), DRAWS.transpose(0, 2, 1).ravel(), rtol=1e-15)
