import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from crgraph import Model, ModelError, ModelWarning
from crgraph.data.load import load, load_each
from support.data_files import NA, array_of, holds, save

SAVED_BY_R = Path(__file__).with_name("saved_by_r")
BY_ROW, BY_COLUMN = [[1, 2, 3], [4, 5, 6]], [[1, 3, 5], [2, 4, 6]]
CUBE = np.arange(1, 13).reshape(2, 3, 2, order="F")
EXPRESSIONS = {
    "3L": 3,
    "-1.5e-3": -0.0015,
    "c(0x1.8p+1, -0x1p-2)": [3, -0.25],
    "c(1L, NA, NA_real_, -Inf, TRUE, F, NaN, .5, 5.)": [1, NA, NA, -np.inf, 1, 0, NA, 0.5, 5],
    "as.integer(c(1, 2.9, -2.9))": [1, 2, -2],
    "c(-1:1, 3:2, 2 * 2^2, -2^2, 1:2 - 1) # a comment": [-1, 0, 1, 3, 2, 8, -4, 0, 1],
    "c(a = 1, `b c` = 2)": [1, 2],
    "numeric(0)": [],
    "structure(c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3))": BY_COLUMN,
    "structure(.Data = 1:6, .Dim = as.integer(c(2, 3)))": BY_COLUMN,
    'structure(1:6, dim = 2:3, dimnames = list(NULL, c("a", "b", "c")))': BY_COLUMN,
    "matrix(1:6, 2)": BY_COLUMN,
    "matrix(1:6, nc = 3, byrow = T)": BY_ROW,
    "matrix(nrow = 1, 7, 2)": [[7, 7]],
    "matrix(c(1, 2, 3, 4, 5, 6), 2, 3, TRUE)": BY_ROW,
    "array(1:12, dim = c(2, 3, 2))": CUBE,
    "t(matrix(1:6, 3))": BY_ROW,
    "rbind(1:3, c(4, 5, 6))": BY_ROW,
    "cbind(1, matrix(1:4, 2))": [[1, 1, 3], [1, 2, 4]],
    "diag(2) / 2": [[0.5, 0], [0, 0.5]],
    "rep(1:2, 2)": [1, 2, 1, 2],
    "rep(1:2, each = 2, times = 2)": [1, 1, 2, 2, 1, 1, 2, 2],
    "rep(c(1, NA), c(2, 1))": [1, 1, NA],
    "rep(1:2, length.out = 3)": [1, 2, 1],
    "seq(0, 0.3, by = 0.1)": [0, 0.1, 0.2, 0.3],
    "seq(5, 1, -2)": [5, 3, 1],
    "seq(0, 1, length = 3)": [0, 0.5, 1],
    "as.numeric(factor(c(10, 9, 10)))": [2, 1, 2],
    'as.integer(factor(c("lo", "hi"), levels = c("lo", "hi")))': [1, 2],
}


@pytest.mark.parametrize("text", EXPRESSIONS)
def test_values(text):
    holds(load(save("d.R", f"y <- {text}")), y=EXPRESSIONS[text])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_r_agrees_with_those_values():
    save("all.R", "".join(f"y{k} <- {text}\n" for k, text in enumerate(EXPRESSIONS)))
    subprocess.run(["Rscript", "-e", 'source("all.R"); dump(ls(), "out.R"); save.image("out.RData")'], check=True)
    for file in ("out.R", "out.RData"):
        holds(load(file), **{f"y{k}": values for k, values in enumerate(EXPRESSIONS.values())})


def test_names_and_statements():
    text = '"N" <-\n2\n`a.b` <- 1; c = N + 1\n\u201cT\u201d <- c(\u22121,\xa02)\n".RNG.name" <- "base::Wichmann-Hill"'
    holds(load(save("d.txt", text)), **{"N": 2, "a.b": 1, "c": 3, "T": [-1, 2]})


def test_the_list_of_a_script_is_the_data():
    data = load(save("d.R", "y <- 1:3\np <- 0.5\njags.data <- list(y = y * 2, n = length(y))\ninits <- list(q = 1)"))
    holds({name: data[name] for name in "yn"}, y=[2, 4, 6], n=3)
    assert "q" not in data
    with pytest.warns(ModelWarning, match="'p' is taken as data"):
        assert data["p"].array == 0.5
    holds(*load_each("d.R"), q=1)


def test_code_is_never_run_and_is_a_fault_only_if_used():
    text = 'f <- function (x, ...) \n{\n if (x["}"] > 1) { y <- 2 } # }\n}\nz <- file.create("made")\nw <- z + 1\n'
    data = load(save("d.R", text + "g <- function() list(a = runif(1))\nv <- 1:2\nv[1] <- 0\ny <- 1"))
    assert data["y"].array == 1
    for name, cause in {"f": "a function", "z": "d.R:5:6: z calls file.create", "w": "not run", "v": "changed"}.items():
        with pytest.raises(ModelError, match=cause):
            _ = data[name].array
    assert not Path("made").exists()


def test_what_a_dump_of_everything_holds_is_stepped_over():
    text = "f <- function (x) \nif (x) 1 else -1\ng <- \\(x) {\n x[, 1]\n}\nh <- y ~ x + z\n"
    table = 'structure(list(y = 1:2), class = c("data.table", "data.frame"), .internal.selfref = <pointer: 0x5f>)'
    assert array_of(save("d.R", f"{text}d <- {table}")).tolist() == [1, 2]


def test_a_data_frame_as_one_array_is_all_its_columns():
    holds(load("X=" + save("d.txt", 'structure(list(X = 1:2, Y = 3:4), class = "data.frame")')), X=[[1, 3], [2, 4]])


def test_bugs_fills_by_row_and_says_so():
    data = load(save("d.txt", "list(n = 2,\n y = structure(.Data = c(1, 2, 3,\n 4, 5, 6), .Dim = c(2, 3)))"))
    with pytest.warns(ModelWarning, match=r"(?s)d.txt:3:.* y is filled by row.*write dim in place of \.Dim"):
        holds(data, n=2, y=BY_ROW)
    assert str(data["y"].locate((1, 0))) == "d.txt:3:2"
    with pytest.warns(ModelWarning, match="by row"):
        cube = array_of(save("d.txt", "list(y = structure(.Data = c(1, 2, 3, 4, 5, 6, 7, 8), .Dim = c(2, 2, 2)))"))
    np.testing.assert_array_equal(cube.ravel(), np.arange(1, 9))


def test_an_assigned_list_fills_by_column_and_says_so():
    with pytest.warns(ModelWarning, match="filled by column"):
        holds(load(save("d.R", "d <- list(y = structure(.Data = c(1, 2, 3, 4, 5, 6), .Dim = c(2, 3)))")), y=BY_COLUMN)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("c(1, 2, 3, 4, 5, 6), dim = c(2, 3)", BY_COLUMN),
        ("c(1, 2, 3, 4, 5, 6), .Dim = c(2L, 3L)", BY_COLUMN),
        ("c(1, 2, 3, 4, 5, 6), .Dim = 2:3", BY_COLUMN),
        (".Data = c(1, NA, NA, 1), .Dim = c(2, 2)", [[1, NA], [NA, 1]]),
        (".Data = c(1, 2, 3), .Dim = c(1, 3)", [[1, 2, 3]]),
    ],
)
def test_no_warning_where_the_order_is_settled_or_does_not_matter(arguments, expected):
    holds(load(save("d.txt", f"list(y = structure({arguments}))")), y=expected)


def test_rectangles_beside_a_list():
    text = "list(n = 2) # sizes\nx[] y[,2] y[, 1]\n1 2 NA\n3 4\n 5\nEND\n\nz[,1,1]\tz[,1,2]\n7\t8\nEND"
    data = load(save("d.dat", text))
    holds(data, n=2, x=[1, 3], y=[[NA, 2], [5, 4]], z=[[[7, 8]]])
    assert str(data["y"].locate((1, 0))) == "d.dat:5:2"


@pytest.mark.parametrize(("text", "message"), [("y[]\n1\n2\n", "no END"), ("y[,2]\n1\nEND", r"no column y\[,1\]")])
def test_a_rectangle_that_is_not_whole(text, message):
    with pytest.warns(ModelWarning, match=message):
        array_of(save("d.txt", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y <- c(1, 2,\n 3, ", "d.R:2:3: the data end in the middle"),
        ("y <- c(1, 2 3)", "d.R:1:13: '3' cannot stand here"),
        ("y <- c(1, , 3)", "',' cannot stand here"),
        ("y <- c(1, na)", "did you mean 'NA'"),
        ("list(y = structure(.Data = c(1, 2, 3), .Dim = c(2, 2)))", "call for 2 x 2 values, but it has 3"),
        ("y <- matrix(1:5, 2)", "5 values do not fill 2 x 3"),
        ("y <- matrix(1:4, rows = 2)", "argument 'rows'"),
        ("y <- 1:1e12", "the limit"),
        ("y <- 1:2 + 1:3", "sides hold"),
        ("y <- " + "c(" * 3000 + ")" * 3000, "too deeply"),
        ("list(y = 1, y = 2)", "given twice"),
        ("list(y = 1)\nlist(y = 2)", "given twice"),
        ("list(y = 1, 2)", "has no name"),
        ("c(1, 2)", "no names"),
        ("library(coda)\ny <- 1", "calls library"),
        ("x[] y[]\n1 2\n3\n4 5\nEND", "d.R:3:1: this row does not have 2 values"),
        ("x[] y[]\n1 ?\nEND", "d.R:2:3: '\\?' is not a number"),
        ("y[] y[,1]\n1 2\nEND", "does not fit"),
    ],
    ids=lambda text: text[:30],
)
def test_faults(text, message):
    with pytest.raises(ModelError, match=f"(?s){message}"):
        array_of(save("d.R", text))


def test_an_element_is_found_in_a_long_vector():
    datum = load(save("d.R", "y <- c(" + "0, " * 2500 + "\n 7, rep(1, 2))"))["y"]
    assert (str(datum.locate((2500,))), datum.array.sum()) == ("d.R:2:2", 9)


@pytest.mark.parametrize("file", ["list.rds", "list_ascii.rds", "list_dput.txt", "workspace.RData", "dump.R"])
def test_files_that_r_wrote(file):
    data = load(SAVED_BY_R / file)
    expected = {"n": 3, "y": CUBE, "count": [1, NA, 3], "alive": [1, NA, 0], "down": [3, 2, 1], "ch": [[0, 1], [1, 1]]}
    holds({name: data[name] for name in expected}, **expected)
    with pytest.warns(ModelWarning, match="young = 1, old = 2"):
        np.testing.assert_array_equal(data["age"].array, [2, 1, NA])
    for name, cause in {"f": "a function", "day": "class Date"}.items():
        with pytest.raises(ModelError, match=cause):
            _ = data[name].array


def test_a_workspace_with_a_fitted_model_a_data_frame_and_initial_values():
    data = load(SAVED_BY_R / "workspace.RData")
    holds({name: data[name] for name in ("mass", "birds")}, mass=[20, 21], birds=[[20, 5], [21, 6]])
    assert "coefficients" not in data
    with pytest.raises(ModelError, match=r"fit in .*workspace\.RData is of R's class lm"):
        _ = data["fit"].array
    for file in ("workspace.RData", "inits.rds"):
        assert [chain["p"].array for chain in load_each(SAVED_BY_R / file)] == [0.25, 0.75]
    holds(load({"z": SAVED_BY_R / "matrix.rds"}), z=BY_COLUMN)


def test_an_object_that_rdata_does_not_know_gets_advice_that_helps():
    unbound = "A 3 262658 197888 5 UTF-8 252 "  # as in every object of a reference class, such as NIMBLE's models
    with pytest.raises(ModelError, match=r"(?s)a kind of R object.*save the data alone"):
        load(save("d.rds", unbound.replace(" ", "\n")))


def test_a_simulations_truth_beside_the_list_is_never_taken_as_observed():
    save("d.R", "p <- 0.3\ny <- 3\nbundle <- list(y = y, n = 10)\ninits <- function() list(p = runif(1))")
    text = "model { p ~ dunif(0, 1); y ~ dbin(p, n) }"
    with pytest.raises(ModelError, match=r"(?s)model's 'p'.*--data d\.R:bundle"), pytest.warns(ModelWarning):
        Model(text, "d.R")
    assert "1 unknown and 1 observed" in repr(Model(text, "d.R:bundle"))
    assert "0 unknown" in repr(Model(text, ["d.R:bundle", "p=d.R"]))
    with pytest.raises(ModelError, match=r"inits in d\.R is a function"):
        load_each("d.R")
