import numpy as np
import pandas
import pytest

from crgraph import ModelError, ModelWarning
from crgraph.data.load import load
from support.data_files import NA, array_of, holds, save

TEXTS, MATRIX = ["0011", "1010", "0100"], [[0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 0]]
DOTTED = [[0, NA, 1], [1, NA, 0], [0, 1, 1]]
FILES = {
    "t.csv": "ch,mass\n0011,2\n1010,3\n0100,4\n",
    "quoted.csv": '"","ch"\n"1","0011"\n"2","1010"\n"3","0100"\n',
    "guarded.csv": "ch\n'0011\n'1010\n'0100\n",
    "t.txt": "ch mass\n0011 2\n1010 3\n0100 4\n",
    "bare.txt": "0011\n1010\n0100\n",
    "t.json": '{"ch": ["0011", "1010", "0100"]}',
    "t.R": 'ch <- c("0011", "1010", "0100")',
    "factor.R": 'd <- data.frame(ch = factor(c("0011", "1010", "0100")), mass = 2:4)',
    "t.inp": "/* three\n birds; */\n0011 1;\n/* B2 */ 1010 1 ;\n0100\t1; /* last */\n",
    "inp.txt": "0011 1;\n1010 1;\n0100 1;\n",
}


@pytest.mark.parametrize("file", FILES)
def test_leading_zeros_survive(file):
    np.testing.assert_array_equal(array_of(save(file, FILES[file]), "ch"), MATRIX)
    holds(load(f"y={file}"), y=MATRIX)


@pytest.mark.parametrize("kind", [list, np.array, pandas.Series, pandas.Categorical, lambda x: np.array(x, "S")])
def test_from_python(kind):
    holds(load({"y": kind(TEXTS)}), y=MATRIX)


def test_dots_are_missed_occasions_and_letters_are_states():
    holds(load(save("t.csv", "ch\n1.01\n11.0\n")), ch=[[1, NA, 0, 1], [1, 1, NA, 0]])
    holds(load({"y": ["110", "101"], "z": ["0.1", "1.0", "011"]}), y=[[1, 1, 0], [1, 0, 1]], z=DOTTED)
    holds(load({"y": ["012", "201"]}), y=[[0, 1, 2], [2, 0, 1]])
    for given in ("y=" + save("t.txt", "B0A\n0A.\nAA0\n"), "y=" + save("t.inp", "B0A 1;\n0A. 1;\nAA0 1;")):
        with pytest.warns(ModelWarning, match="A = 1, B = 2"):
            holds(load(given), y=[[2, 0, 1], [0, 1, NA], [1, 1, 0]])


def test_numbers_and_labels_are_not_histories():
    text = "id,month,ch,x\n001,01,12.5,0.1\n002,05,3,1.0\n003,11,7,1.1\n"
    holds(load(save("t.csv", text)), id=[1, 2, 3], month=[1, 5, 11], ch=[12.5, 3, 7], x=[0.1, 1, 1.1])


def test_dropped_zeros_are_put_back():
    for given in (save("t.csv", "ch\n11\n1010\n100\n"), pandas.DataFrame({"ch": [11, 1010, 100]})):
        with pytest.warns(ModelWarning, match="put back to make 4 occasions"):
            holds(load(given), ch=MATRIX)
    with pytest.warns(ModelWarning, match="lost their leading zeros"):
        array_of("y=" + save("t.csv", "11\n1010\n101\n"))


def test_frequencies_in_a_table():
    save("t.csv", "ch,freq\n011,2\n101,1\n")
    holds(load("t.csv"), ch=[[0, 1, 1], [1, 0, 1]], freq=[2, 1])
    with pytest.warns(ModelWarning, match="y has 3 rows"):
        holds(load("y=t.csv"), y=[[0, 1, 1], [0, 1, 1], [1, 0, 1]])


def test_mark_groups_losses_and_covariates():
    data = load(save("t.inp", "/* groups = 2 */\n110 2 -1 0.5 7;\n011 0 1 1.5 8;\n111 0 0 2.5 9;\n"))
    ch = [[1, 1, 0]] * 3 + [[0, 1, 1]]
    holds(data, ch=ch, group=[1, 1, 2, 2], lost=[0, 0, 1, 0], cov1=[0.5, 0.5, 0.5, 1.5], cov2=[7, 7, 7, 8])
    assert data["ch"].locate((3, 1)).line == 3
    holds(load(["y=t.inp:ch", "sex=t.inp:group"]), y=ch, sex=[1, 1, 2, 2])
    with pytest.warns(ModelWarning, match="not released"):
        holds(load("y=t.inp"), y=ch)


def test_mark_groups_are_told_from_covariates_by_their_pattern():
    holds(load(save("t.inp", "11 1 0 23;\n11 0 1 25;\n")), ch=[[1, 1]] * 2, group=[1, 2], cov1=[23, 25])
    holds(load(save("t.inp", "11 2 0;\n01 0 1;\n")), ch=[[1, 1], [1, 1], [0, 1]], group=[1, 1, 2])
    holds(load(save("t.inp", "11 1 4;\n11 1 0;\n")), ch=[[1, 1]] * 2, cov1=[4, 0])
    with pytest.warns(ModelWarning, match=r"(?s)makes 7 animals.*groups = 2"):
        assert array_of(save("t.inp", "11 2 1;\n01 1 3;\n"), "group").tolist() == [1, 1, 2, 1, 2, 2, 2]
    holds(load(save("t.inp", "/*groups=1*/ 11 2 1;\n01 1 3;\n")), ch=[[1, 1], [1, 1], [0, 1]], cov1=[1, 1, 3])


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("t.csv", "ch\n0011\n101\n0100\n", "t.csv:3:1: history 2 of ch has 3 occasions, but others have 4"),
        ("t.csv", "ch\n1.01E+11\n1011\n", "turned into the number"),
        ("t.csv", "ch\n101010101010101000\n1011\n", "digits after the 15th"),
        ("t.csv", "ch,n\n0011,1\n,2\n", "not a history"),
        ("t.inp", "0011 1;\n1010 1", "t.inp:2:1: this history does not end with a semicolon"),
        ("t.inp", "0011 1\n1010 1;", "t.inp:1:1: this history does not end"),
        ("t.inp", "0011 1;\n1010 1 0;", "has 2 numbers after it"),
        ("t.inp", "0011;", "not a history and its frequency"),
        ("t.inp", "0011 1 M;", "'M' is not a number"),
        ("t.inp", "/* 0011 1;", "no other end"),
        ("t.inp", "0011 99999999999;", "the limit"),
        ("t.inp", "/* groups=3 */ 0011 1;", "3 groups"),
    ],
)
def test_faults(file, text, message):
    with pytest.raises(ModelError, match=message):
        array_of(save(file, text), "ch")


RINGED = "Ring,Year,Sex\nB7,2020,F\nA1,2019,M\nB7,2021,F\nB7,2021,F\nA1,2021,M\n"


def test_a_list_of_captures():
    np.testing.assert_array_equal(array_of(f"y={save('r.csv', RINGED)}:Ring~Year"), [[0, 1, 1], [1, 0, 1]])
    with pytest.warns(ModelWarning, match="no capture: 2022"):
        assert array_of(f"y={save('r.csv', RINGED + 'A1,2023,M')}:1~2").tolist()[1] == [1, 0, 1, 0, 1]
    with pytest.warns(ModelWarning, match="'A1' and 'a 1' are taken as two"):
        assert len(array_of(f"y={save('r.csv', RINGED + 'a 1,2020,M')}:Ring~Year")) == 3
    with pytest.raises(ModelError, match="ANIMAL~OCCASION"):
        array_of("y=r.csv:Ring,Year")


@pytest.mark.parametrize(
    ("row", "cause"),
    [(",2020,M", "7:1.*no mark"), ("A1,,M", "7:4.*whole number"), ("A1,2.5,M", "whole"), ("A1,1e11,M", "limit")],
)
def test_faults_in_a_list_of_captures(row, cause):
    with pytest.raises(ModelError, match=cause):
        array_of(f"y={save('r.csv', RINGED + row)}:Ring~Year")
