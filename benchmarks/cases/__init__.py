"""The models that are timed, with their data and the initial values that JAGS needs.

The simulated ones are written as ecologists write them for JAGS, and JAGS starts from the simulated hidden states.
"""

from cases import closed, counts, occupancy, published, recruitment, survival

# These take M, and give the same animals whatever it is.
AUGMENTED = {
    simulate.__name__: simulate
    for simulate in (
        closed.m0,
        closed.mt,
        closed.mtbh_augmented,
        closed.mh_mixture,
        closed.traps_augmented,
        closed.traps_ordered,
        closed.scr_mask,
        counts.distance_augmented,
        recruitment.js_restricted,
        recruitment.js_multistate,
        recruitment.js_superpopulation,
        occupancy.community_augmented,
    )
}
_SIMULATORS = (
    *AUGMENTED.values(),
    occupancy.community,
    occupancy.site_occupancy,
    occupancy.dynamic_occupancy,
    survival.cjs_time,
    survival.cjs_individual,
    survival.cjs_m_array,
    survival.multistate_sites,
    counts.repeated_counts,
    counts.distance_binned,
    counts.growth_lognormal,
    counts.growth_poisson,
)
CASES = published.hares() | published.gibbons() | {simulate.__name__: simulate() for simulate in _SIMULATORS}
