import gzip

import numpy as np
import openpyxl
import pandas
import pytest

from crgraph import ModelError, ModelWarning
from crgraph.data.load import load
from support.data_files import NA, array_of, holds, save

CLEAN = "a,b,c\n1,2.5,0\n4,NA,1\n7,-0.25,1\n"
ROWS = [[1, 2.5, 0], [4, NA, 1], [7, -0.25, 1]]
COLUMNS = dict(zip("abc", np.transpose(ROWS), strict=True))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "byte order mark": "\ufeff" + CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": ("Lièvres – été\n" + CLEAN).encode("cp1252"),  # noqa: RUF001
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "lined up with tabs": "a\tb\t\tc\n1\t2.5\t0\n4\tNA\t\t1\n7\t\t\t-0.25\t1\n",
    "semicolons": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": 'a,b,c\n1,"2,5",0\n4,,1\n7,"-0,25",1\n',
    "sep": "sep=;\n" + EUROPEAN,
    "padding": CLEAN.replace(",", " , "),
    "blank cell": CLEAN.replace("NA", ""),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas below": "a,b,c\n1,2.5,0,\n4,NA,1,\n7,-0.25,1,\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,\n,,\n",
    "title": "Hares of 1987\n" + CLEAN,
    "padded title": "Hares,,\n,,\n" + CLEAN,
    "title with commas": "Hares, hedges, ditches\n\n" + CLEAN,
    "details": "Site:,North\nYear:,1987\n" + CLEAN,
    "title above spaces": "Hare captures in 1987\n" + CLEAN.replace(",", " "),
    "comments": '# a "note, here\n' + CLEAN + "# the end",
    "write.csv": '"","a","b","c"\n"1",1,2.5,0\n"2",4,NA,1\n"3",7,-0.25,1\n',
    "write.csv2": '"";"a";"b";"c"\n"x";1;2,5;0\n"y";4;NA;1\n"z";7;-0,25;1\n',
    "write.table": '"a" "b" "c"\n"5" 1 2.5 0\n"8" 4 NA 1\n"9" 7 -0.25 1\n',
    "write.table unquoted": "a,b,c\n1,1,2.5,0\n2,4,NA,1\n3,7,-0.25,1\n",
    "pandas": pandas.DataFrame(COLUMNS).to_csv(),
    "pandas twice": pandas.DataFrame({"Unnamed: 0": [0, 1, 2], **COLUMNS}).to_csv(),
    "logical": "a,b,c\n1,2.5,FALSE\n4,n/a,TRUE\n7,\N{MINUS SIGN}2.5E-1,true\n",
    "T and F": "a,b,c\n1,2.5,F\n4,.,T\n7,-.25,T",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_however_it_was_saved(content):
    for file in ("t.csv", "t.txt"):
        holds(load(save(file, content)), **COLUMNS)


@pytest.mark.parametrize(
    "content", [SAVED[x] for x in SAVED if x != "T and F"], ids=[x for x in SAVED if x != "T and F"]
)
def test_a_table_as_one_array(content):
    holds(load("y=" + save("t.csv", content)), y=ROWS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("NA,NA\n1,0\n0,\n", [[NA, NA], [1, 0], [0, NA]]),
        (",1,0\n,0,0\n,1,1\n", [[NA, 1, 0], [NA, 0, 0], [NA, 1, 1]]),
        ("3\n1\n2\n", [3, 1, 2]),
        ("3,1,2\n", [3, 1, 2]),
        ("a,b\n3,1\n", [[3, 1]]),
        ("mass\n1,5\n2\n2,25\n", [1.5, 2, 2.25]),
        ('mass\n1.5\n""\n2\n', [1.5, NA, 2]),
        ('"","x"\n"1",5\n"2",7\n', [5, 7]),
        ("site,a,b\nnorth,1,0\nsouth,0,0\n", [[1, 0], [0, 0]]),
        ("north,1,0\nsouth,0,0\n", [[1, 0], [0, 0]]),
        ('"1" 5 6\n"2" 7 9\n', [[5, 6], [7, 9]]),
        (",0,1\n0,5,6\n1,7,9\n", [[5, 6], [7, 9]]),
        ('"","1","2"\n"1",5,6\n"2",7,9\n', [[5, 6], [7, 9]]),
        ("site,2001,2002\nA,5,6\nB,7,9\n", [[5, 6], [7, 9]]),
        ("V1,V2\n1,6\n2,7\n3,8\n4,9\n5,10\n", np.arange(1, 11).reshape(2, 5).T),
        ("a;b\n1.234,5;1,234\n1\xa0000;2\n", [[1234.5, 1.234], [1000, 2]]),
        ('a,b\n"1,234.5",1.234\n1,2\n', [[1234.5, 1.234], [1, 2]]),
    ],
)
def test_arrays(text, expected):
    holds(load("y=" + save("t.csv", text)), y=expected)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("id,a,b\n17,1,0\n12,0,0\n", "id is taken as the names of the rows", [[1, 0], [0, 0]]),
        ("X,V1,V2\n1,1,0\n2,0,0\n3,1,1\n", "X is taken as the names", [[1, 0], [0, 0], [1, 1]]),
        ("1,7\n2,7\n3,7\n4,7\n5,7\n", "may only number the rows", [[k, 7] for k in range(1, 6)]),
        ("0,1,2\n1,0,1\n0,0,1\n", "taken as the headings", [[1, 0, 1], [0, 0, 1]]),
        ("2001,2004\n5,6\n7,9\n", "taken as the headings", [[5, 6], [7, 9]]),
        ("0,1,2\n" + "5,0,3\n" * 3, "may number the columns", [[0, 1, 2]] + [[5, 0, 3]] * 3),
        ("Hares\n1,0,1\n0,0,1\n", "t.csv:1:1: this row is taken as a title", [[1, 0, 1], [0, 0, 1]]),
        ("a,b\n1,2\n,\n3,4\n", "t.csv:3:1: this row is empty", [[1, 2], [3, 4]]),
        ("a,b\n,\n3,4\n5,6\n", "t.csv:2:1: this row is empty", [[3, 4], [5, 6]]),
        (",\n3,4\n5,6\n", "t.csv:1:1: this row is empty", [[3, 4], [5, 6]]),
        ("1,,1\n0,1,0\n,,\n", "t.csv:3:1: this row is empty", [[1, NA, 1], [0, 1, 0]]),
        ("a\n1\n\n3\n", "t.csv:3:1: this row is empty", [1, 3]),
        ("s,a,b\nA,1,2\nB,3,4\nTotal,4,6\n", "'Total' is left out", [[1, 2], [3, 4]]),
        ("a;b\n1.234;2\n", "decimal point", [[1.234, 2]]),
        ("a,b,\n1,2,\n3,4,torn\n5,6,\n", "t.csv:3:5: this column has no heading", [[1, 2], [3, 4], [5, 6]]),
        ("v1,v2\nlow,high\nlow,\nhigh,high\n", "high = 1, low = 2", [[2, 1], [2, NA], [1, 1]]),
    ],
)
def test_a_doubtful_reading_is_announced(text, message, expected):
    with pytest.warns(ModelWarning, match=message):
        holds(load("y=" + save("t.csv", text)), y=expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no values|not a number"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "t.csv:4:3: this row has 2 values, but the table has 3"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "t.csv:3:5: this row has 3 values"),
        ("a,b\n1,2,5\n1,4,5\n", "decimal comma"),
        ('a,b\n1,"x\n3,4\n', "t.csv:2:1: the quotes"),
        ("a,b\n1,2\n3,about 4\n5,6\n", r"t.csv:3:3: y\[2,2\] is 'about 4', which is not a number"),
        ("1,x,0\n1,1,0\n0,0,1\n", r"y\[1,2\] is 'x'"),
        ("a\n1\n#DIV/0!\n", "a formula with no value"),
        ("a\n1\n-\n", "write a number, or NA"),
        ("day\n2020-05-01\n2020-05-02\n", "a date"),
        ("mass\n12 g\n14 g\n", "no unit"),
        ('a,b\n"1,234",2\n', "either decimals or thousands"),
        ("a;b\n1.234;2,5\n", "either decimals or thousands"),
        ("a,b\ng,mm\n1,2\n3,4\n", "t.csv:2:1: this is a second row of text"),
        ("sex,mass\n,g\nF,2\nM,4\n", "t.csv:2:1: this is a second row of text"),
        ("a,b,sex\n1,2,M\n3,4,M\n", "y=t.csv:a..b"),
        ("a,b,\n1,2,3\n4,5,6\n", "has no heading"),
        ("model {\n y ~ dnorm(0, 1) }", "holds a model"),
    ],
)
def test_faults(text, message):
    with pytest.raises(ModelError, match=f"(?s){message}"):
        array_of("y=" + save("t.csv", text))


def test_a_table_with_no_headings_needs_a_name():
    with pytest.raises(ModelError, match=r"no names(.|\n)*y=t.csv"):
        load(save("t.csv", "1,0\n0,1\n"))


def test_columns_can_be_chosen():
    save("t.csv", "body mass,t1,t2,t3\n9,1,2,3\n8,4,5,6\n")
    data = load(["w=t.csv:body mass", "y=t.csv:t1..t3", "z=t.csv:4,t1"])
    holds(data, w=[9, 8], y=[[1, 2, 3], [4, 5, 6]], z=[[3, 1], [6, 4]])
    assert str(data["z"].locate((1, 0))) == "t.csv:3:7" and "body.mass" in load("t.csv")
    with pytest.raises(ModelError, match=r"did you mean 'body\.mass'"):
        load("w=t.csv:bodymass")


def test_text_matters_only_when_it_is_used():
    data = load(save("t.csv", 'n,kind,day,day\n1,"b, x",1,1\n2,Étang,2,2\n3,a,3,3\n4,,4,4\n5,Zoo,5,5\n6,A,6,6\n'))
    assert data["n"].array.sum() == 21
    with pytest.warns(ModelWarning, match="a = 1, A = 2, b, x = 3, Étang = 4, Zoo = 5"):
        np.testing.assert_array_equal(data["kind"].array, [3, 4, 1, NA, 5, 2])
    with pytest.raises(ModelError, match="two columns are headed 'day'"):
        _ = data["day"].array


def test_a_first_word_may_be_a_heading_or_a_value():
    with pytest.warns(ModelWarning) as raised:
        holds(load("y=" + save("t.csv", "M\nF\nJ\nF\n")), y=[1, 2, 1])
    assert "'M' is taken as a heading" in str(raised[0].message)


def test_females_alone_are_not_false():
    with pytest.warns(ModelWarning, match="F = 1"):
        holds(load(save("t.csv", "sex,n\nF,1\nF,2\n")), sex=[1, 1], n=[1, 2])


def test_a_cell_is_found_past_quoted_lines():
    data = load(save("t.csv", 'Title\n\nnote,y\n"a,\nb",1\n\nc, 7\n'))
    assert [str(data["y"].locate(index)) for index in [(), (0,), (1,)]] == ["t.csv:3:6", "t.csv:5:4", "t.csv:7:4"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("b.xlsx")
    return "b.xlsx"


def test_a_sheet_with_a_title_and_notes_beside_it():
    rows = [[None, "Hares"], [], [None, *"abc"], [None, 1, 2.5, False], [None, "4", None, True], [None, 7, -0.25, 1]]
    data = load(workbook(Notes=[["Counted by night"], ["See the map"]], Counts=rows))
    holds(data, **COLUMNS)
    holds(load("y=b.xlsx"), y=ROWS)
    assert str(data["b"].locate((2,))) == "b.xlsx, sheet Counts, cell C6"


def test_several_sheets():
    workbook(y=[[1, 0], [0, 1]], M=[[50]], Birds=[["id", "mass"], [1, 20], [2, 21]], Nests=[["id"], [7], [9]])
    data = load("b.xlsx")
    holds({name: data[name] for name in ("y", "M", "mass")}, y=[[1, 0], [0, 1]], M=50, mass=[20, 21])
    holds(load(["y=b.xlsx", "a=b.xlsx:Nests", "b=b.xlsx:Birds:id"]), y=[[1, 0], [0, 1]], a=[7, 9], b=[1, 2])
    with pytest.raises(ModelError, match="one 'id' in Birds and another in Nests"):
        _ = data["id"].array
    with pytest.raises(ModelError, match="it holds y, M, Birds, Nests"):
        load("z=b.xlsx")


def test_a_formula_that_was_never_worked_out_is_not_a_missing_value():
    with pytest.raises(ModelError, match=r"cell B3: y\[2\] is '=A3\*2', which is a formula"):
        array_of(workbook(Counts=[["x", "y"], [1, 2], [2, "=A3*2"]]))


@pytest.mark.parametrize("missing", ["NA", "N/A", "n/a", "NaN", "nan", "."])
def test_a_missing_value_is_no_category(missing):
    with pytest.warns(ModelWarning, match="coded Na = 1, young = 2\n"):
        holds(load(save("t.csv", f"y\nyoung\n{missing}\nNa\n")), y=[2, NA, 1])


def test_a_mark_that_stands_in_two_rows_is_named():
    rows = "".join(f"{ring},F,{ring % 2},1\n" for ring in (41, 42, 43, 44, 45, 42))
    with pytest.warns(ModelWarning, match=r"t\.csv:7.*Ring repeats 42, so y counts them again"):
        assert array_of("y=" + save("t.csv", "Ring,Sex,t1,t2\n" + rows) + ":t1..t2").shape == (6, 2)
    by_year = "Site,t1,t2\n" + "".join(f"{site},0,1\n" for site in "ABCABC")
    holds(load("y=" + save("years.csv", by_year) + ":t1..t2"), y=[[0, 1]] * 6)


def test_a_sex_of_0_and_1_does_not_pass_for_an_occasion():
    file = save("t.csv", "Sex,t1,t2,t3\n0,0,1,1\n1,1,0,0\n0,1,1,0\n")
    with pytest.warns(ModelWarning, match=r"(?s)Sex is taken as one more column.*y=t\.csv:t1\.\.t3 to leave"):
        holds(load(f"y={file}"), y=[[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 1, 0]])
    holds(load(f"y={file}:Sex..t3"), y=[[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 1, 0]])


def test_a_heading_that_two_columns_share_chooses_neither():
    file = save("t.csv", "t1,t2,t1,t2\n0,1,15,17\n1,1,12,13\n")
    with pytest.raises(ModelError, match="two columns are headed 't1'"):
        load(f"y={file}:t1..t2")
    holds(load(f"y={file}:3..4"), y=[[15, 17], [12, 13]])


def test_the_columns_that_are_suggested_can_be_chosen():
    save("v.csv", "Tag,Sex,Weight (g),Night 1,Night 2\nA,M,17,0,1\nB,F,21,1,1\n")
    with pytest.raises(ModelError, match=r"y=v\.csv:Night\.1\.\.Night\.2$"):
        array_of("y=v.csv")
    assert array_of("y=v.csv:Night.1..Night.2").tolist() == [[0, 1], [1, 1]]
    assert array_of("y=v.csv:Weight..g...Night.1").tolist() == [[17, 0], [21, 1]]
