"""The log integrand of every case in its lanes, and the integral that a fixed rule makes of them."""

import math

from crgraph.likelihood.native.objective import BACKWARD, FORWARD, run_phase
from crgraph.likelihood.native.record import layout
from crgraph.native.jit import advanced, floats_at, integers_at, lean
from crgraph.native.vector_math import add_in_any_order, exp, larger, select

# `totals` and `seeds` are by order, then by case and lane; `firsts` has the first lane of each case there.
LANES, lanes_at = layout(
    "target adjoints own_adjoints own_count cases orders rows row_adjoints stride starts offsets times firsts "
    "totals seeds values value_adjoints log_weights logs log_adjoints"
)


@lean
def add_up(address: int) -> None:
    f = lanes_at(address)
    starts, offsets, firsts, times = (
        integers_at(f.starts),
        integers_at(f.offsets),
        integers_at(f.firsts),
        floats_at(f.times),
    )
    run_phase(f.target, FORWARD, f.adjoints)
    for order in range(f.orders):
        for case in range(f.cases):
            totals, count = (
                advanced(floats_at(f.totals), order * firsts[f.cases] + firsts[case]),
                firsts[case + 1] - firsts[case],
            )
            for lane in range(count):
                totals[lane] = 0.0
            for k in range(starts[case], starts[case + 1]):
                row, weight = advanced(floats_at(f.rows), order * f.stride + offsets[k]), times[k]
                for lane in range(count):
                    totals[lane] += weight * row[lane]


@lean
def pass_back(address: int) -> None:
    """From the seeds to the parameters and to the coordinates. It leaves the seeds at 0."""
    f = lanes_at(address)
    starts, offsets, firsts, times = (
        integers_at(f.starts),
        integers_at(f.offsets),
        integers_at(f.firsts),
        floats_at(f.times),
    )
    own = floats_at(f.own_adjoints)
    for k in range(f.own_count):
        own[k] = 0.0
    for order in range(f.orders):
        for case in range(f.cases):
            seeds, count = (
                advanced(floats_at(f.seeds), order * firsts[f.cases] + firsts[case]),
                firsts[case + 1] - firsts[case],
            )
            for k in range(starts[case], starts[case + 1]):
                row, weight = advanced(floats_at(f.row_adjoints), order * f.stride + offsets[k]), times[k]
                for lane in range(count):
                    row[lane] += weight * seeds[lane]
            for lane in range(count):
                seeds[lane] = 0.0
    run_phase(f.target, BACKWARD, f.adjoints)


@lean
def sum_points(address: int) -> None:
    """It leaves in `totals` each point's share of its integral. A point that is not valid counts as 0."""
    f = lanes_at(address)
    add_up(address)
    firsts, totals, log_weights = integers_at(f.firsts), floats_at(f.totals), floats_at(f.log_weights)
    for case in range(f.cases):
        top, whole = -1e300, 0.0
        for k in range(firsts[case], firsts[case + 1]):
            totals[k] = select(totals[k] < math.inf, totals[k] + log_weights[k], -math.inf)
            top = larger(top, totals[k])
        for k in range(firsts[case], firsts[case + 1]):
            totals[k] = exp(totals[k] - top)
            whole = add_in_any_order(whole, totals[k])
        floats_at(f.logs)[case], factor = top + math.log(whole), 1 / whole if whole else 0.0
        for k in range(firsts[case], firsts[case + 1]):
            totals[k] *= factor


@lean
def back_from_points(address: int) -> None:
    f = lanes_at(address)
    firsts, totals, seeds = integers_at(f.firsts), floats_at(f.totals), floats_at(f.seeds)
    for case in range(f.cases):
        weight = floats_at(f.log_adjoints)[case]
        for k in range(firsts[case], firsts[case + 1]):
            seeds[k] = weight * totals[k]
    pass_back(address)
