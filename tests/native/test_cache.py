import os
import stat
import subprocess
import sys

import pytest

SCRIPT = """
import crgraph
from crgraph import cache
from crgraph.native.cache import load_module
model = crgraph.Model("model { x ~ dunif(0, n) }", {"n": %d})
%s
print(round(model.log_density({"x": 0.5}), 3))
print(len(load_module(model._joint_density._kernel.source).kernel.stats.cache_hits))
"""
FRESH, CACHED = ["-0.693", "0"], ["-0.693", "1"]


@pytest.fixture
def started(tmp_path):
    def start(n=2, cache=tmp_path / "cache", meanwhile=""):
        words, environment = [sys.executable, "-c", SCRIPT % (n, meanwhile)], os.environ | {"CRGRAPH_CACHE": str(cache)}
        return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    return start


def density_and_hits(process):
    printed, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return printed.split()


@pytest.mark.long
def test_two_at_once_fill_a_private_cache_that_new_data_reuse_and_damage_is_mended(tmp_path, started):
    assert [density_and_hits(process)[0] for process in [started(), started()]] == [FRESH[0]] * 2
    assert density_and_hits(started(3)) == ["-1.099", "1"]
    (folder,) = (tmp_path / "cache").iterdir()
    assert {stat.S_IMODE(path.stat().st_mode) for path in (folder, folder.parent, *folder.iterdir())} == {0o700, 0o600}
    for k, path in enumerate(folder.iterdir()):  # cut short, or with the machine code changed
        content = path.read_bytes()
        path.write_bytes(content[:40] if k % 2 else content[:600] + bytes(200) + content[800:])
    assert density_and_hits(started()) == FRESH
    assert density_and_hits(started()) == CACHED


@pytest.mark.long
@pytest.mark.parametrize("opened", ["folder", "parent"])
def test_a_cache_that_others_could_have_written_is_not_used(tmp_path, started, opened):
    density_and_hits(started())
    (folder,) = (tmp_path / "cache").iterdir()
    (folder if opened == "folder" else folder.parent).chmod(0o777)
    assert density_and_hits(started()) == FRESH


def test_a_cache_that_cannot_be_made_does_no_harm(tmp_path, started):
    (tmp_path / "file").touch()
    assert density_and_hits(started(cache=tmp_path / "file" / "cache")) == FRESH


@pytest.mark.long
@pytest.mark.parametrize(
    "fault",
    ["import shutil; shutil.rmtree(cache.folder())", "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (0, 0))"],
)
def test_nor_does_one_that_goes_or_cannot_be_written(started, fault):
    assert density_and_hits(started(meanwhile=fault)) == FRESH
