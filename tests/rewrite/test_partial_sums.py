import numpy as np

import crgraph
from support.zoo import shared_sums


def test_an_individual_reaches_few_stored_nodes_and_each_reads_few():
    graph = crgraph.MCMC(shared_sums(np.random.default_rng(1), 400))._setup.plan.graph
    centres = next(d.nodes for d in graph.declarations if d.variable.name == "at")
    reached = graph.dependents(centres[:1, None]).indices
    assert len(reached) < 15 and np.diff(graph.parents.indptr)[graph.live].max() <= 21
