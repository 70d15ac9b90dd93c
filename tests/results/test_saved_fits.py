"""Saved fits. Those in `saved_format_*` are from the releases that began each format, and must never change."""

import itertools
import json
import os
import pickle
import shutil
import signal
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas
import pytest
import xarray
from click.testing import CliRunner

import crgraph
from crgraph.cli import main
from crgraph.mcmc.chain import Chain
from crgraph.results import netcdf_reader, netcdf_writer
from crgraph.results.saved_fit import SEAL_LENGTH, VERSION
from support import model, run
from support.stopping import at_iteration, files_of_at_most

TEXT = """for (k in 1:3) { p[k] ~ dbeta(1, 1); y[k] ~ dbin(p[k], N) }; N ~ dpois(12); chain <- p[1] - p[2]
for (k in 1:2) { draw[k, 2] <- N * k * scale }"""
DATA = {"y": [3, None, 9], "scale": 0.5}
SETTINGS = {"chains": 2, "draws": 300, "thin": 2, "monitor": "N,p[2:3],chain,draw,y,deviance", "inits": {"N": 11}}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def mcmc():
    mcmc = crgraph.MCMC(model(TEXT, **DATA), no_rewrite="sum_counts")
    mcmc.assign("p[1]", "random_walk", moves=np.int64(2))
    return mcmc


@pytest.fixture
def fit(mcmc):
    return run(mcmc, out="fit.nc", **SETTINGS)


def command(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def assert_same(a, b):
    assert list(a) == list(b) and str(a) == str(b) and a.warnings == b.warnings
    pandas.testing.assert_frame_equal(a.samplers(), b.samplers())
    for name in a:
        np.testing.assert_array_equal(a[name], b[name])
    np.testing.assert_array_equal(a.log_likelihood(), b.log_likelihood())


def test_it_comes_back_whole(fit):
    loaded = crgraph.load("fit.nc")
    assert_same(fit, loaded)
    assert loaded["N"].dtype == float and loaded.seed == 1 and repr(loaded.model) == repr(fit.model)
    loaded.save("copy.nc")
    assert_same(fit, crgraph.load("copy.nc"))
    assert_same(fit, pickle.loads(pickle.dumps(fit)))
    assert str(fit) in command("summary", "fit.nc").stdout


def test_large_draws_are_read_through_a_file(fit, monkeypatch):
    monkeypatch.setattr(netcdf_reader, "_VALUES_IN_MEMORY", 0)
    monkeypatch.setattr(netcdf_reader, "_VALUES_AT_A_TIME", 64)
    loaded = crgraph.load("fit.nc")
    Path("fit.nc").write_bytes(b"")
    assert_same(fit, loaded)


def test_xarray_finds_the_layout_of_arviz(fit):
    with xarray.open_datatree("fit.nc") as tree:
        assert (
            TEXT in tree.attrs["model"]
            and "random_walk" in tree.attrs["samplers"]
            and "numba" in tree.attrs["versions"]
        )
        assert (tree.attrs["seed"], tree.attrs["crgraph_format"]) == ("1", VERSION)
        for group, expected in fit.to_datatree().children.items():
            xarray.testing.assert_equal(tree[group].to_dataset(), expected.to_dataset())
        assert tree.posterior["N"].dtype == int and list(tree.posterior["p_dim_0"]) == [2, 3]
        np.testing.assert_array_equal(tree.posterior["chain_"], fit["chain"])
        np.testing.assert_array_equal(tree.observed_data["y"], [3, np.nan, 9])
        np.testing.assert_array_equal(tree.unknowns["p"][..., 2], fit["p[3]"][:, tree.unknowns["draw"]])


def test_arviz_opens_it(fit):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        table = arviz.summary(arviz.from_netcdf("fit.nc"), var_names=["N", "p"], round_to="none")
    np.testing.assert_allclose(table["mean"], fit.summary()["mean"][["N", "p[2]", "p[3]"]])


@pytest.fixture
def tree(fit):
    with xarray.open_datatree("fit.nc") as tree:
        return tree.load()


def test_one_that_xarray_has_cut_and_saved_again_still_loads(fit, tree):
    tree["posterior"] = tree.posterior.isel(draw=slice(100, None))
    tree.to_netcdf("cut.nc", engine="h5netcdf")
    np.testing.assert_array_equal(crgraph.load("cut.nc")["p"], fit["p"][:, 100:])


@pytest.mark.parametrize("marker", ["_FillValue", "missing_value"])
def test_numbers_that_xarray_has_packed_are_unpacked(fit, tree, marker):
    tree.posterior["p"].encoding = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32768}
    tree.observed_data["y"].encoding = {marker: -9999}
    tree.to_netcdf("packed.nc", engine="h5netcdf")
    loaded = crgraph.load("packed.nc")
    np.testing.assert_allclose(loaded["p[2]"], fit["p[2]"], atol=0.51e-4, rtol=0)
    np.testing.assert_array_equal(loaded.to_datatree().observed_data["y"], [3, np.nan, 9])


def test_draws_that_xarray_has_transposed_are_not_taken_for_chains(tree):
    tree["posterior"] = tree.posterior.to_dataset().transpose("draw", "chain", ...)
    tree.to_netcdf("turned.nc", engine="h5netcdf")
    with pytest.raises(crgraph.ModelError, match="dimensions of posterior/N are not chain, draw, in that order"):
        crgraph.load("turned.nc")


def test_a_change_to_its_tree_leaves_a_fit_alone(fit):
    tree, first = fit.to_datatree(), fit["N"][0, 0]
    tree.observed_data["y"].values[0] = tree.posterior["N"].values[0, 0] = 99
    assert fit.to_datatree().observed_data["y"][0] == 3 and fit["N"][0, 0] == first


def test_ctrl_c_in_any_write_leaves_the_old_file(fit, listening_for_ctrl_c):
    """HDF5 crashes if a write fails while it closes a file."""
    write = netcdf_writer._Patient.write
    with mock.patch.object(netcdf_writer._Patient, "write", autospec=True, side_effect=write) as counted:
        fit.save("old.nc")
    before, raised = Path("old.nc").read_bytes(), []
    for at in range(0, counted.call_count - 1, 7):  # the last is the seal
        count = itertools.count()

        def interrupted(file, content, at=at, count=count):
            if next(count) == at:
                try:
                    signal.raise_signal(signal.SIGINT)
                    signal.raise_signal(signal.SIGINT)
                except KeyboardInterrupt:  # it would have reached HDF5
                    raised.append(at)
            return write(file, content)

        with mock.patch.object(netcdf_writer._Patient, "write", interrupted), pytest.raises(KeyboardInterrupt):
            fit.save("old.nc")
    assert Path("old.nc").read_bytes() == before and not list(Path().glob(".*"))
    assert not raised


def test_the_run_can_be_repeated_from_the_file_alone(fit):
    assert command("run", "fit.nc", "--out", "again.nc", "--quiet").exit_code == 0
    again = crgraph.load("again.nc")
    assert list(again.summary().index) == list(fit.summary().index)
    np.testing.assert_array_equal(again["p"], fit["p"])
    assert "would overwrite fit.nc" in command("run", "fit.nc", "--out", "fit.nc").stderr
    assert "warm up again" not in command("run", "fit.nc", "--out", "fit.nc", "--resume", "--draws", "400").stderr
    np.testing.assert_array_equal(crgraph.load("fit.nc")["p"][:, :-100], fit["p"])


def test_an_extended_run_is_an_unbroken_one_in_every_part(mcmc):
    run(mcmc, out="fit.nc", **SETTINGS | {"draws": 2100})
    extended, unbroken = (run(mcmc, **SETTINGS | {"draws": 5000}, out=x, resume=True) for x in ("fit.nc", "other.nc"))
    assert list(extended._whole.numbers[:2]) == [3, 7]
    xarray.testing.assert_equal(extended.log_likelihood(), unbroken.log_likelihood())


def edited(change):
    """Without its seal, as if another program had saved it."""
    Path("fit.nc").write_bytes(Path("fit.nc").read_bytes()[:-SEAL_LENGTH])
    with h5py.File("fit.nc", "r+") as file:
        change(file)


def test_a_newer_format_is_refused(fit):
    with h5py.File("fit.nc", "r+") as file:
        file.attrs["crgraph_format"], file.attrs["crgraph"] = 99, "who knows"
    result = command("summary", "fit.nc")
    assert result.exit_code == 2 and "format 99, from a newer crgraph" in result.stderr and "upgrade" in result.stderr


def test_what_is_no_fit_is_refused(fit):
    fit.to_csv("draws.csv")
    fit.to_datatree().to_netcdf("tree.nc", engine="h5netcdf")
    for name, message in (
        ("draws.csv", "not a fit"),
        ("tree.nc", "not a fit"),
        ("none.nc", "No such"),
        (".", "directory"),
    ):
        with pytest.raises(crgraph.ModelError, match=message):
            crgraph.load(name)


def test_cuts_and_changed_bytes_are_noticed(fit):
    content = Path("fit.nc").read_bytes()
    for k in np.linspace(8, len(content) - SEAL_LENGTH - 1, 150).astype(int):
        for damaged in (content[:k], content[:k] + bytes([content[k] ^ 4]) + content[k + 1 :]):
            Path("fit.nc").write_bytes(damaged)
            with pytest.raises(crgraph.ModelError, match="is damaged"):
                crgraph.load("fit.nc")


def test_damage_that_reaches_into_the_seal_is_noticed(fit):
    content = Path("fit.nc").read_bytes()
    Path("fit.nc").write_bytes(content[: -SEAL_LENGTH - 4] + b"\1" * 8 + content[4 - SEAL_LENGTH :])
    with pytest.raises(crgraph.ModelError, match="checksum"):
        crgraph.load("fit.nc")


def test_it_cannot_point_to_another_file(fit):
    shutil.copy("fit.nc", "other.nc")

    def link(file):
        del file["posterior/N"]
        file["posterior/N"] = h5py.ExternalLink("other.nc", "posterior/N")

    edited(link)
    with pytest.raises(crgraph.ModelError, match="lacks posterior/N"):
        crgraph.load("fit.nc")


def test_a_name_that_a_spreadsheet_would_run_is_refused(fit):
    def rename(file):
        index = json.loads(file.attrs["crgraph"])
        index["groups"]["posterior"]["=1+1"] = index["groups"]["posterior"].pop("N")
        file.attrs["crgraph"] = json.dumps(index)

    edited(rename)
    with pytest.raises(crgraph.ModelError, match="a name that no model can have"):
        crgraph.load("fit.nc")


def test_a_cell_that_is_listed_twice_is_refused(fit):
    def repeat(file):
        file.attrs["crgraph"] = file.attrs["crgraph"].replace('"cells": [1, 2]', '"cells": [1, 1]')

    edited(repeat)
    with pytest.raises(crgraph.ModelError, match="p does not have the shape"):
        crgraph.load("fit.nc")


def test_an_array_in_the_place_of_a_group_is_refused(fit):
    def flatten(file):
        del file["constant_data"]
        file["constant_data"] = [1.0]

    edited(flatten)
    with pytest.raises(crgraph.ModelError, match="lacks constant_data/scale"):
        crgraph.load("fit.nc")


def test_unknowns_that_the_model_forbids_never_reach_compiled_code(fit):
    edited(lambda file: file["unknowns/N"].write_direct(np.full(file["unknowns/N"].shape, -7)))
    with pytest.raises(crgraph.ModelError, match="draws of N are not values that its model allows"):
        crgraph.load("fit.nc").criteria()


@pytest.mark.parametrize("size", [200, 9_000, 30_000, 60_000])
def test_a_full_disk_leaves_the_old_file(fit, size):
    Path("old.nc").write_text("precious")
    with pytest.raises(crgraph.ModelError, match=r"cannot write old\.nc: File too large"), files_of_at_most(size):
        fit.save("old.nc")
    assert Path("old.nc").read_text() == "precious" and not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["old.csv", "old.nc"])
def test_a_file_in_a_folder_that_cannot_be_written_is_written_in_place(mcmc, fit, monkeypatch, name):
    (old := Path("shut", name)).parent.mkdir()
    old.write_text("old")
    file = old.stat().st_ino
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).name != "shut")  # root may write anywhere
    with pytest.warns(crgraph.ModelWarning, match="no checkpoint can be kept"):
        run(mcmc, out=old, **SETTINGS)
    assert old.stat().st_ino == file and list(old.parent.iterdir()) == [old]
    drawn = pandas.read_csv(old)["N"] if old.suffix == ".csv" else crgraph.load(old)["N"].ravel()
    np.testing.assert_array_equal(drawn, fit["N"].ravel())


def test_a_private_file_stays_private(mcmc, fit):
    Path("fit.nc").chmod(0o600)
    run(mcmc, out="fit.nc", **SETTINGS).save("fit.nc")
    assert Path("fit.nc").stat().st_mode & 0o777 == 0o600


def test_a_tilde_is_the_home_folder(fit, monkeypatch):
    (home := Path("home").resolve()).mkdir()
    monkeypatch.setenv("HOME", str(home))
    fit.save("~/fit.nc")
    fit.to_csv("~/draws.csv")
    crgraph.load("~/fit.nc").to_coda("~/coda/")
    assert sorted(path.name for path in home.iterdir()) == ["coda", "draws.csv", "fit.nc"]
    assert (home / "coda/CODAindex.txt").exists()
    with pytest.raises(crgraph.ModelError, match="No such file"):
        crgraph.load("~nobody-at-all.nc")


def test_a_run_that_fails_leaves_the_old_file(mcmc, fit):
    before = Path("fit.nc").read_bytes()
    with pytest.raises(MemoryError), at_iteration(1100, mock.Mock(side_effect=MemoryError)):
        run(mcmc, out="fit.nc", **SETTINGS)
    assert Path("fit.nc").read_bytes() == before


@pytest.mark.parametrize("out", ["nowhere/fit.nc", "folder.nc", "fit.pickle", "x" * 300 + ".nc", "/proc/fit.nc"])
def test_an_output_that_cannot_be_written_is_found_before_sampling(mcmc, out):
    Path("folder.nc").mkdir()
    with (
        mock.patch.object(Chain, "advance", side_effect=AssertionError),
        pytest.raises(crgraph.ModelError, match="cannot write"),
    ):
        run(mcmc, out=out)


def test_a_fit_whose_model_needs_a_plugin_opens_without_it():
    def twice(x: float) -> float:
        return 2 * x

    with mock.patch.dict(crgraph.library.functions.FUNCTIONS):
        crgraph.function(twice)
        run(model("m ~ dnorm(0, 1); y ~ dnorm(twice(m), 1)", y=1), out="fit.nc")
    assert command("summary", "fit.nc").exit_code == 0
    result = command("report", "fit.nc")
    assert result.exit_code == 0 and "--plugin" in result.stderr and 'id="trace"' in Path("fit.html").read_text()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_earlier_format_opens_whole(version):
    folder = Path(__file__).with_name(f"saved_format_{version}")
    fit = crgraph.load(folder / "fit.nc")
    fit.to_csv("draws.csv")
    assert Path("draws.csv").read_bytes() == (folder / "draws.csv").read_bytes()
    assert fit.seed == 7 and "random_walk" in list(fit.samplers()["sampler"]) and "too short" in str(fit.warnings)
    np.testing.assert_array_equal(fit.to_datatree().observed_data["y"], [3, np.nan, 9])
    assert np.isfinite(fit.log_likelihood()).all()
    assert command("run", str(folder / "fit.nc"), "--quiet").exit_code == 0
