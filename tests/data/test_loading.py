import io
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from crgraph import ModelError, ModelWarning
from crgraph.data.load import files_named, load, load_each
from support.data_files import NA, array_of, holds, save


def test_later_values_override_earlier_ones():
    save("d.json", '{"M": 1, "n": 2, "y": 0}')
    save("a=b.csv", "y\n4\n5\n")
    words = ["d.json", "M=500", "x = c(1,2,3)", "z=[[1,null]]", "t=-1:1", Path("a=b.csv"), {"n": 3}, "w=a=b.csv"]
    holds(load(words), M=500, n=3, y=[4, 5], x=[1, 2, 3], z=[[1, NA]], t=[-1, 0, 1], w=[4, 5])
    assert files_named(["d.json", "M=5", "x=c(1,2)", "a=b.csv", "w=a=b.csv:y"]) == [
        Path("d.json"),
        *[Path("a=b.csv")] * 2,
    ]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("y=count.csv", "cannot read count.csv.*did you mean 'counts.csv'"),
        ("y=", "for one number"),
        ("y=1,5", "for several"),
        ("y=c(1,", "in the middle"),
        ("y=c(1); z=2", "one value at a time"),
        (".", "cannot read"),
        (3, "not a int"),
        ({"y": "3"}, "not a number"),
        ({"y": len}, "not a number"),
        ({"y": np.array([1j])}, "complex"),
        ({"y": pandas.Series(pandas.to_datetime(["2020-05-01"]))}, "datetime"),
    ],
)
def test_faults(given, message):
    save("counts.csv", "y\n1\n")
    with pytest.raises(ModelError, match=f"(?s){message}"):
        array_of(given)


@pytest.mark.parametrize(
    "value",
    [
        pandas.Series([1, None], dtype="Int64"),
        pandas.Series([True, None], dtype="boolean"),
        pandas.array([1, None], dtype="Float64"),
        [1, pandas.NA],
        [1, np.ma.masked],
        [1, "NA"],
        xarray.DataArray([1, NA]),
    ],
    ids=range(7),
)
def test_missing_values_from_python(value):
    holds(load({"y": value}), y=[1, NA])


def test_rows_keep_their_masks():
    holds(load({"y": [np.ma.array([1, 5], mask=[0, 1]), np.array([2, 3])]}), y=[[1, NA], [2, 3]])


def test_frames_and_datasets():
    frame = pandas.DataFrame({"a": pandas.array([1, None], dtype="Int64"), "b": [2.5, 3]}, index=[7, 9])
    holds(load(frame), a=[1, NA], b=[2.5, 3])
    holds(load({"y": pandas.read_csv(io.StringIO(frame.to_csv()))}), y=[[1, 2.5], [NA, 3]])
    holds(load({"y": frame}), y=[[1, 2.5], [NA, 3]])
    holds(load(xarray.Dataset({"y": (("i", "t"), [[1, 2]]), "n": 3}, {"t": [5, 6]})), y=[[1, 2]], n=3)


def test_categories_keep_their_own_order():
    age = pandas.Series(pandas.Categorical(["old", None, "young"], categories=["young", "old"]))
    data = load({"age": age, "sex": pandas.Series(["m", "f", None])})
    with pytest.warns(ModelWarning) as raised:
        holds(data, age=[2, NA, 1], sex=[2, 1, NA])
    assert "young = 1, old = 2" in str(raised[0].message) and "f = 1, m = 2" in str(raised[1].message)


def test_a_coordinate_is_not_taken_for_the_categories():
    age = xarray.DataArray(pandas.Categorical(["old", "young"], categories=["young", "old"]), {"array": [7, 8]})
    with pytest.warns(ModelWarning, match="young = 1, old = 2"):
        holds(load({"age": age}), age=[2, 1])


def test_numpy_files_without_pickles():
    np.savez_compressed("d.npz", y=np.asfortranarray([[1, 2], [3, 4]]), n=2, odd=np.array([{}, None]))
    np.save("x.npy", [True, False])
    data = load(["d.npz", {"x": Path("x.npy")}, "z=d.npz:n"])
    with pytest.raises(ModelError, match="pickled"):
        _ = data.pop("odd").array
    holds(data, y=[[1, 2], [3, 4]], n=2, x=[1, 0], z=2)


@pytest.mark.parametrize("file", ["d.npy", "d.npz", "d.xlsx", "list.rds", "list_ascii.rds", "workspace.RData"])
def test_a_file_that_was_cut_short_is_refused(file):
    if file.startswith("d."):
        writers = {"npy": np.save, "npz": np.savez, "xlsx": lambda to, y: pandas.DataFrame(y).to_excel(to)}
        writers[file[2:]](buffer := io.BytesIO(), np.arange(50))
        whole = buffer.getvalue()
    else:
        whole = (Path(__file__).with_name("saved_by_r") / file).read_bytes()
    for length in (0, 3, len(whole) // 2, len(whole) - 9):
        with pytest.raises(ModelError, match="damaged"):
            load("y=" + save(file, whole[:length]))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("i.json", '[{"p": 1, ".RNG.seed": 3}, {"p": 2}]'),
        ("i.txt", "# chain 1\nlist(p = 1)\n# chain 2\nlist(p = 2)"),
        ("i.R", 'list(list(p = 1, .RNG.name = "base::Super-Duper"), list(p = 2))'),
        ("i.R", "list(first = list(p = 1), second = list(p = 2))"),
        ("i.R", "a <- list(p = 1)\nb <- list(p = 2)\ninits <- list(a, b)"),
        ("i.R", "data <- list(y = 1)\ninits1 <- list(p = 1)\ninits2 <- list(p = 2)"),
    ],
)
def test_one_file_for_several_chains(file, text):
    first, second = load_each(["p=0", save(file, text), "N=100"])
    holds(first, p=1, N=100)
    holds(second, p=2, N=100)


def test_sets_of_initial_values():
    assert load_each(None) == load_each([]) == [{}]
    holds(*load_each(["N=100", "p=0.5"]), N=100, p=0.5)
    chains = load_each([save("a.R", "p <- 1"), {"p": 2}, ["a.R", "p=3"]])
    assert [chain["p"].array for chain in chains] == [1, 2, 3] and load_each(chains) == chains
