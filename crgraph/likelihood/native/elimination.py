"""Sums over a grid, one variable at a time. For a chain this is the recursion of a hidden Markov model.

The first tables are the factors. Each later one sums a product of earlier ones over one variable. A table is scaled to
a greatest entry of 1, so that nothing underflows.
"""

import math

from crgraph.likelihood.native.objective import BACKWARD, FORWARD, run_phase
from crgraph.likelihood.native.record import layout
from crgraph.native.jit import advanced, compiled, floats_at, integers_at, lean
from crgraph.native.vector_math import add_in_any_order, exp, select

# By table: starts, scales. By sum: lengths, first_inputs. By input: tables, strides, first_bases. By case: results.
ELIMINATION, elimination_at = layout(
    "target adjoints own_adjoints own_count factors factor_adjoints factor_count sum_count starts scales entries "
    "shares lengths first_inputs tables strides first_bases bases work cases results logs log_adjoints"
)


@lean
def _multiply(address: int, number: int, entry: int) -> float:
    """Leave in `work` the terms of one entry of a sum, and return their total."""
    f = elimination_at(address)
    terms, length, total = floats_at(f.work), integers_at(f.lengths)[number], 0.0
    for v in range(length):
        terms[v] = 1.0
    for k in range(integers_at(f.first_inputs)[number], integers_at(f.first_inputs)[number + 1]):
        row = advanced(floats_at(f.entries), integers_at(f.bases)[integers_at(f.first_bases)[k] + entry])
        stride = integers_at(f.strides)[k]
        for v in range(length):
            terms[v] *= row[v * stride]
    for v in range(length):
        total = add_in_any_order(total, terms[v])
    return total


@lean
def eliminate(address: int) -> None:
    f = elimination_at(address)
    starts, scales, entries, logs = (
        integers_at(f.starts),
        floats_at(f.scales),
        floats_at(f.entries),
        floats_at(f.factors),
    )
    run_phase(f.target, FORWARD, f.adjoints)
    for table in range(f.factor_count):
        top = -1e300
        for k in range(starts[table], starts[table + 1]):
            entries[k] = select(logs[k] < math.inf, logs[k], -math.inf)
            top = max(top, entries[k])
        for k in range(starts[table], starts[table + 1]):
            entries[k] = exp(entries[k] - top)
        scales[table] = top
    for number in range(f.sum_count):
        table, top = f.factor_count + number, 0.0
        for k in range(starts[table], starts[table + 1]):
            entries[k] = _multiply(address, number, k - starts[table])
            top = max(top, entries[k])
        for k in range(starts[table], starts[table + 1]):
            entries[k] = entries[k] / top if top else 0.0
        scales[table] = math.log(top)
        for k in range(integers_at(f.first_inputs)[number], integers_at(f.first_inputs)[number + 1]):
            scales[table] += scales[integers_at(f.tables)[k]]
    for case in range(f.cases):
        floats_at(f.logs)[case] = scales[integers_at(f.results)[case]]


@compiled
def share_out(address: int) -> None:
    """The adjoint of the log of an entry is the posterior weight of all that passes through it."""
    f = elimination_at(address)
    starts, shares, terms = integers_at(f.starts), floats_at(f.shares), floats_at(f.work)
    for k in range(starts[f.factor_count + f.sum_count]):
        shares[k] = 0.0
    for case in range(f.cases):
        shares[starts[integers_at(f.results)[case]]] += floats_at(f.log_adjoints)[case]
    for number in range(f.sum_count - 1, -1, -1):
        start = starts[f.factor_count + number]
        for entry in range(starts[f.factor_count + number + 1] - start):
            if abs(shares[start + entry]) > 1e-200:
                weight = shares[start + entry] / _multiply(address, number, entry)
                for k in range(integers_at(f.first_inputs)[number], integers_at(f.first_inputs)[number + 1]):
                    row = advanced(shares, integers_at(f.bases)[integers_at(f.first_bases)[k] + entry])
                    stride = integers_at(f.strides)[k]
                    for v in range(integers_at(f.lengths)[number]):
                        row[v * stride] += weight * terms[v]


@lean
def back_from_sums(address: int) -> None:
    f = elimination_at(address)
    share_out(address)
    for k in range(f.own_count):
        floats_at(f.own_adjoints)[k] = 0.0
    for k in range(integers_at(f.starts)[f.factor_count]):
        floats_at(f.factor_adjoints)[k] = floats_at(f.shares)[k]
    run_phase(f.target, BACKWARD, f.adjoints)
