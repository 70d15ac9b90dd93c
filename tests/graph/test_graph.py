import networkx as nx
import numpy as np
import pytest

import crgraph
from support import model
from support.zoo import ZOO, survival


@pytest.mark.parametrize("make", ZOO)
def test_both_views_are_dags(make):
    subject = make(np.random.default_rng(1), 12)
    assert nx.is_directed_acyclic_graph(subject.graph) and nx.is_directed_acyclic_graph(subject.element_graph())


def test_a_node_for_each_statement():
    text = "mu ~ dnorm(0, 1)\nfor (i in 1:3) { m[i] <- mu * i\ny[i] ~ dnorm(m[i], 1) }"
    graph = model(text, y=[1, None, 2]).graph
    assert set(graph.edges) == {("mu", "m[i]"), ("m[i]", "y[i]")}
    expected = {"variable": "y", "kind": "partly observed", "distribution": "dnorm", "line": 4, "size": 3, "lagged": []}
    assert graph.nodes["y[i]"] == expected


def test_a_recursion_is_cut_where_it_looks_back():
    graph = survival(np.random.default_rng(1), 12).graph
    assert graph.has_edge("alive[i, t - 1]", "z[i, t]") and graph.nodes["alive[i, t - 1]"]["lagged"] == ["z[i, t]"]


def test_edges_between_elements():
    text = "for (i in 1:3) { a[i] ~ dnorm(0, 1) }; k ~ dcat(w); s <- sum(a[1:2]); any <- a[k]; third <- a[w[2]]"
    graph = model(text, w=[1, 3, 1]).element_graph()
    parents = {node: set(graph.predecessors(node)) for node in ("s", "any", "third")}
    assert parents == {"s": {"a[1]", "a[2]"}, "any": {"a[1]", "a[2]", "a[3]", "k"}, "third": {"a[3]"}}


def test_a_slice_that_many_nodes_read_costs_few_edges():
    text = "for (k in 1:500) { w[k] ~ dexp(1) }; for (i in 1:500) { s[i] ~ dcat(w[]); y[i] ~ dpois(w[s[i]]) }"
    assert model(text)._graph.children.nnz < 3000


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mu": 0}, r"no value is given for y\[2\]"),
        ({"mu": 0, "y": [9, 1]}, "given as 9, but the data say 1"),
        ({"mu": [0, 1]}, "mu holds one value, but is given 2 values"),
        ({"Mu": 0}, "did you mean 'mu'"),
        ({"n": 2}, "is data or a formula"),
    ],
)
def test_values_must_fit_the_unknowns(values, message):
    with pytest.raises(crgraph.ModelError, match=message):
        model("mu ~ dnorm(0, 1); for (i in 1:n) { y[i] ~ dnorm(mu, 1) }", n=2, y=[1, None]).log_density(values)


@pytest.mark.parametrize(("n", "T", "cause"), [(2, 3, "3 rows, but n is 2"), (3, 2, "3 columns, but T is 2")])
def test_a_size_that_leaves_data_out_gets_a_warning(n, T, cause):
    text = "p ~ dunif(0, 1); for (i in 1:n) { for (t in first[i]:T) { y[i, t] ~ dbern(p) } }"
    with pytest.warns(crgraph.ModelWarning, match=cause):
        model(text, y=np.eye(3), first=[1, 2, 4], n=n, T=T)
    assert "5 observed" in repr(model(text, y=np.eye(3), first=[1, 2, 4], n=3, T=3))
    assert "5 observed" in repr(model(text, y=np.pad(np.eye(3), (0, 2)), first=[1, 2, 4], n=3, T=3))
