"""Each fault names its line, points at its cause, and offers a fix."""

import pytest

import crgraph
from support import model

Y = {"y": [1, 0, 2]}
# statements, data, the text that the carets must mark, and words that the message must hold
FAULTS = [
    ("x ~ dnorm(0, 1\ny ~ dnorm(x, 1)", {}, "(", "never closed"),
    ("x <- 1 + 2)", {}, ")", "closes nothing"),
    ("x <- a[1)", {}, "[", "never closed"),
    ("x <- 2 *\ny <- 1", {}, "*", "expected a value, but found the end of the statement"),
    ("x dnorm(0, 1)", {}, "dnorm", "'~' or '<-'"),
    ("x ~ 3", {}, "3", "a distribution"),
    ("x ~ dnorm(0 1)", {}, "1", "a comma"),
    ("for (i 1:3) { x[i] <- 1 }", {}, "1", "'in'"),
    ("x <- ifelse(y[1]<-1, 1, 0)", Y, "<-", "space between"),
    ("x <- if (1) 2 else 3", {}, "2", "ifelse"),
    ("x <- y\u00b2", Y, "\u00b2", "SUPERSCRIPT TWO"),
    ("/* x <- 1", {}, "/*", "never ends"),
    ("x ~ dnrom(0, 1)", {}, "dnrom(0, 1)", "did you mean 'dnorm'"),
    ("x <- dnorm(0, 1)", {}, "dnorm(0, 1)", "use '~'"),
    ("x ~ exp(1)", {}, "exp(1)", "use '<-'"),
    ("x <- sqr(2)", {}, "sqr(2)", "did you mean 'sqrt'"),
    ("logt(p) <- 1", {}, "logt", "not a link function"),
    ("x ~ dnorm(0)", {}, "dnorm(0)", "dnorm(mean, tau)"),
    ("x ~ dnorm(0, sdd = 2)", {}, "2", "did you mean 'sd'"),
    ("x ~ dnorm(sd = 1, tau = 2)", {}, "2", "same parameter"),
    ("alpha ~ dnorm(0, 1)\nx <- alhpa", {}, "alhpa", "did you mean 'alpha'"),
    ("for (i in 1:3) { a[i] <- 1 }\nfor (j in 1:3) { y[j] ~ dpois(a[i]) }", Y, "i", "counts another loop"),
    ("for (i in 1:2) { for (i in 1:3) { x[i] <- 1 } }", {}, "i", "already counts"),
    ("for (i in 1:4) { y[i] ~ dpois(1) }", Y, "i", "is 4 when i = 4, but y holds 3 values"),
    ("for (i in 1:3) { x[i] <- y[i - 1] }", Y, "i - 1", "is 0 when i = 1, but indices start at 1"),
    ("x <- y[1.5]", Y, "1.5", "not a whole number"),
    ("x <- y[1, 2]", Y, "y[1, 2]", "takes 1 index, not 2"),
    ("x <- sum(y[3:1])", Y, "3:1", "runs backwards"),
    ("for (i in 1:2.5) { x[i] <- 1 }", {}, "2.5", "whole numbers"),
    ("for (i in 1:(0.1 * 3 * 10)) { x[i] <- 1 }", {}, "0.1 * 3 * 10", "this is 3.0000000000000004"),
    ("x <- y[2.0000001]", Y, "2.0000001", "is 2.0000001, which is not a whole number"),
    ("for (i in 1:1e12) { x[i] <- 1 }", {}, "1:1e12", "limit"),
    ("N ~ dpois(3)\nfor (i in 1:N) { x[i] <- 1 }", {}, "N", "must be fixed by data"),
    (
        "for (i in 1:2) { x[i] ~ dnorm(w[i], 1) }",
        {"w": [1, None]},
        "w[i]",
        "w[2] is needed when i = 2, but it is missing",
    ),
    ("x <- y[g[2]]", {**Y, "g": [1, None]}, "g[2]", "missing in the data"),
    ("a[2] <- 1\nx <- sum(a)", {}, "a", "a[1] is needed, but no statement defines it"),
    ("for (i in 1:3) { x[i] <- 1 }\nfor (j in 3:4) { x[j] <- 2 }", {}, "x[j]", "x[3] is defined twice"),
    ("for (i in 1:3) { x ~ dnorm(0, 1) }", {}, "x", "when i = 1, and again when i = 2"),
    ("x[1] <- 1\nx[1, 2] <- 1", {}, "x[1, 2]", "2 dimensions here, but 1 elsewhere"),
    ("y[2] <- 1", Y, "y[2]", "given in the data, but also defined"),
    ("a <- a + 1", {}, "a", "a depends on itself"),
    ("x[1] ~ dnorm(x[2], 1)\nx[2] <- x[1]", {}, "x[1] ~ dnorm(x[2], 1)", "x[1] needs x[2] needs x[1]"),
    ("x ~ dnorm(y, 1)", Y, "y", "must be a single number, but this holds 3 values"),
    ("y ~ dpois(1)", Y, "y ~ dpois(1)", "differ in shape"),
    ("x[1:2] <- y", Y, "x[1:2] <- y", "2 values and 3 values"),
    ("x <- sum(y + y[1:2])", Y, "y + y[1:2]", "differ in shape"),
    ("x <- inprod(y, y[1:2])", Y, "inprod(y, y[1:2])", "must have the same length"),
    ("x <- log(-1)", {}, "x <- log(-1)", "not a number"),
    ("x ~ dnorm(0, -1)", {}, "x ~ dnorm(0, -1)", "tau must be positive, but it is -1"),
    ("x ~ dbin(5, 0.3)", {}, "x ~ dbin(5, 0.3)", "order of the arguments"),
    ("x ~ dunif(2, 1)", {}, "x ~ dunif(2, 1)", "less than max"),
    ("x ~ dpois(1) T(5, 2)", {}, "x ~ dpois(1) T(5, 2)", "truncated range"),
    (
        "p ~ dunif(0, 1)\nfor (i in 1:3) { y[i] ~ dbern(p) }",
        Y,
        "y[i] ~ dbern(p)",
        "y[3] = 2 ~ dbern(prob = ?): the value must be at most 1",
    ),
    ("for (i in 1:2) { y[i] ~ dpois(1) }", {"y": [None, 1.5]}, "y[i] ~ dpois(1)", "whole number"),
    ("y ~ dmulti(y, 4)", Y, "y ~ dmulti(y, 4)", "add up to the size, 4"),
    ("m ~ dmulti(y, 4)", {**Y, "m": [1, None, 1]}, "m ~ dmulti(y, 4)", "partly observed"),
    ("n ~ dzerohist(9, 0.5)", {}, "n ~ dzerohist(9, 0.5)", "needs n to be data"),
    ("c ~ dunif(0, 2)\nN ~ dpowerlaw(c)", {}, "N ~ dpowerlaw(c)", "must be fixed"),
    ("x <- pzero_mh(y, 1, 4)", Y, "pzero_mh(y, 1, 4)", "the length of alpha, 3"),
    ("x <- pzero_scr(1, 1, X, X, 1)", {"X": [[0, 0, 0], [1, 1, 1]]}, "X", "transposed"),
    ("x <- expect(1)", {}, "expect(1)", "variables to average over"),
]


@pytest.mark.parametrize(("text", "data", "marked", "words"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_fault(text, data, marked, words):
    with pytest.raises(crgraph.ModelError) as caught:
        model(text, **data)
    heading, line, carets, *_, fix = str(caught.value).splitlines()
    number = int(heading.split(":")[1])
    assert heading.startswith("<model>:") and line.endswith(text.splitlines()[number - 2])
    assert line[carets.index("^") : carets.rindex("^") + 1] == marked
    assert words in heading + fix and fix.startswith("Fix: ")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "<model> is empty"),
        ("x ~ dnorm(0, 1)", "expected the word 'model'"),
        ("model {\n for (i in 1:2) {\n x[i] <- 1\n}", "1:7: this '{' is never closed"),
        ("model { x <- 1 } y <- 2 }", "after the end of the model"),
        ("model { x <- " + "abs(" * 3000 + "1" + ")" * 3000 + " }", "limit"),
        ("hares.bug", "Model.from_file"),
    ],
    ids=range(6),
)
def test_faults_of_the_whole_text(text, words):
    with pytest.raises(crgraph.ModelError, match=words):
        crgraph.Model(text)


def test_a_node_defined_twice_shows_both_lines():
    with pytest.raises(crgraph.ModelError, match=r"(?s)<model>:3:1.*<model>:2:1"):
        model("x <- 1\nx <- 2")


def test_a_category_with_no_element_is_not_passed_over():
    with pytest.warns(crgraph.ModelWarning, match="k runs from 1 to 3, but as an index of a it is held to 1 to 2"):
        model("k ~ dcat(w); y ~ dpois(a[k])", w=[1, 1, 1], a=[1, 2], y=1)


@pytest.mark.parametrize(
    ("text", "data", "element"),
    [
        ("k ~ dcat(c(1, 1, 1)); p[1] <- 0.2; p[3] <- 0.7; y ~ dbern(p[k])", {}, r"p\[2\]"),
        ("k ~ dbern(0.5); y ~ dbern(p[k + 1])", {"p": [None, 0.7]}, r"p\[1\]"),
        ("k ~ dcat(c(1, 1)); y ~ dcat(p[k, ])", {"p": [[0.2, 0.8], [None, 0.7]]}, r"p\[2,1\]"),
    ],
)
def test_a_state_whose_element_has_no_value_is_not_passed_over(text, data, element):
    with pytest.warns(crgraph.ModelWarning, match=f"{element} has no value") as raised:
        model(text, y=1, **data)
    assert len(raised) == 1


@pytest.mark.filterwarnings("error")
def test_gaps_that_an_unknown_index_cannot_pick_get_no_warning():
    model("k ~ dcat(c(1, 1)); y ~ dbern(p[k, 2])", y=1, p=[[None, 0.8], [None, 0.7]])
    model("k ~ dbern(0.5); y ~ dbern(p[k + 1])", y=1, p=[0.2, 0.7, None])
    model("k ~ dcat(c(1, 1)); p[2] ~ dunif(0, 1); y ~ dbern(p[k])", y=1, p=[0.2, None])


def test_mistyped_data_are_not_passed_over():
    with pytest.warns(crgraph.ModelWarning, match=r"(?s)does not use 'Count'.*did you mean 'count'") as raised:
        crgraph.Model("model { count ~ dpois(1) }", {"Count": 3})
    assert raised[0].filename == __file__
