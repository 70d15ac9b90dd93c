"""The samplers, one to a file. Each file also holds the rule that says when its sampler is the default."""

# Importing a sampler's module enters it in the registry.
from crgraph.samplers import (  # noqa: F401
    binary,
    block,
    categorical,
    conjugate,
    elementwise,
    elliptical,
    forward,
    group_walk,
    hamiltonian,
    in_order,
    included,
    interweave,
    learned,
    matrix_walk,
    n_prior,
    negbin_gibbs,
    pairwise,
    random_walk,
    renewal_rj,
    scout,
    slice,
    stretch,
    transfer,
)
