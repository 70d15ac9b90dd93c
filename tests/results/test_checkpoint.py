"""Reading checkpoints: those of every format so far, and damaged ones.

The folders `format_*` were written by the releases that began each format. They must never be written again.
"""

import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import crgraph
from crgraph.mcmc.snapshots import saved_values
from crgraph.results.checkpoint import VERSION, read_state
from support import run
from support.harness import check_probabilities

FOLDER = Path("draws.csv.checkpoint")
STATE, DRAWS = FOLDER / "state", FOLDER / "draws"


@pytest.fixture(autouse=True, params=range(1, VERSION + 1))
def stored_run(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(f"format_{request.param}"), tmp_path / "run"))


def stored_model():
    return crgraph.Model.from_file("model.bug", "data.json")


def resume(draws=6):
    return run(stored_model(), chains=2, draws=draws, seed=None, out="draws.csv", resume=True)


def test_its_draws_come_back_with_no_sampling():
    written = Path("draws.csv").read_bytes()
    Path("draws.csv").unlink()
    assert resume().seed == 7 and Path("draws.csv").read_bytes() == written


def test_it_goes_on_from_its_last_values():
    before = np.loadtxt("draws.csv", delimiter=",", skiprows=1, usecols=(3, 4)).reshape(2, 6, 2)
    values = saved_values(read_state(FOLDER), stored_model()._variables)
    np.testing.assert_array_equal([chain["p"].array for chain in values], before[:, -1])
    with pytest.warns(crgraph.ModelWarning, match="warm up again"):
        after = resume(3000)["p"]
    np.testing.assert_array_equal(after[:, :6], before)
    check_probabilities(after[..., 1], [0.7, 0.8], stats.beta.cdf([0.7, 0.8], 17, 5))


def test_a_newer_format_is_refused():
    STATE.write_bytes(b"crgraph checkpoint 99\nwho knows")
    with pytest.raises(crgraph.ModelError, match=r"(?s)format 99, from a newer crgraph.*upgrade"):
        resume()


def test_every_cut_and_every_changed_byte_of_a_state_is_noticed():
    content = STATE.read_bytes()
    for k in range(0, len(content), 3):
        for damaged in (content[:k], content[:k] + bytes([content[k] ^ 1]) + content[k + 1 :]):
            STATE.write_bytes(damaged)
            with pytest.raises(crgraph.ModelError, match="is damaged"):
                read_state(FOLDER)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda x: x[:-1], "draws are missing"), (lambda x: bytes(8) + x[8:], "draws have been changed")],
)
def test_damaged_draws_are_noticed_and_left_alone(damage, message):
    DRAWS.write_bytes(damaged := damage(DRAWS.read_bytes()))
    with pytest.raises(crgraph.ModelError, match=message):
        resume()
    assert DRAWS.read_bytes() == damaged and STATE.exists()


def changed(tree):
    """Copies with one part gone or replaced."""
    yield from (None, -1, 2**130, "x", [], {})
    for key in tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ():
        for part in changed(tree[key]):
            (copy := tree.copy())[key] = part
            yield copy
        (copy := tree.copy()).pop(key)
        yield copy


@pytest.mark.filterwarnings("ignore::crgraph.ModelWarning")
def test_a_wrong_header_with_a_right_checksum_is_refused_or_does_no_harm():
    title, header, body = STATE.read_bytes()[:-4].split(b"\n", 2)
    mcmc, written, refused = crgraph.MCMC(stored_model()), Path("draws.csv").read_bytes(), 0
    for other in changed(json.loads(header)):
        content = b"\n".join([title, json.dumps(other).encode(), body])
        STATE.write_bytes(content + zlib.crc32(content).to_bytes(4, "little"))
        try:
            run(mcmc, chains=2, draws=6, seed=7, monitor="gap,p,y[2,2],n", out="draws.csv", resume=True)
        except crgraph.ModelError:
            refused += 1
        assert Path("draws.csv").read_bytes() == written
    assert refused > 200
