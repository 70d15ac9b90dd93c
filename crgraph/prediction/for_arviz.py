"""The groups that ArviZ's own model checks read, all at the same draws."""

import numpy as np
import xarray

from crgraph.prediction.criteria import log_likelihoods
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.replicates import Replicates
from crgraph.results.draws import Recorded
from crgraph.results.layout import data_dataset, draws_dataset


def pointwise(posterior: Posterior) -> xarray.DataArray:
    parts = list(log_likelihoods(posterior))
    nodes = [part.node_name(k) for part, _ in parts for k in range(len(part.nodes))]
    values = np.hstack([x for _, x in parts]).reshape(posterior.chains, -1, len(nodes))
    coordinates = {"chain": np.arange(posterior.chains), "draw": posterior.numbers, "node": nodes}
    return xarray.DataArray(values, coordinates, list(coordinates), name="data")


def replicated(posterior: Posterior, names: list[str]) -> dict[str, Recorded]:
    replicates, found = Replicates(posterior), {}
    for data in (replicates.of(name) for name in names or replicates.variables):
        draws, still = data.values.reshape(posterior.chains, -1, len(data.cells)), np.zeros(len(data.cells), bool)
        found[data.variable.name] = Recorded(data.variable.shape, data.cells, draws, still, data.discrete)
    return found


def check_groups(posterior: Posterior) -> dict[str, xarray.Dataset]:
    drawn, variables = replicated(posterior, []), posterior.model._variables
    return {
        "log_likelihood": pointwise(posterior).to_dataset(),
        "posterior_predictive": draws_dataset(drawn, posterior.numbers),
        "observed_data": data_dataset({name: variables[name].values.reshape(x.shape) for name, x in drawn.items()}),
    }
