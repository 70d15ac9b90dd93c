"""Unbounded coordinates for individual effects, on which their integrals are taken."""

from dataclasses import replace

import numpy as np

from crgraph.graph.declaration import Declaration
from crgraph.graph.fingerprint import Fingerprints, classes
from crgraph.graph.graph import NO_NODES, Graph
from crgraph.library.algebra import every, exp, ilogit, log, log_ilogit, where
from crgraph.library.continuous import NORMAL, normal_tails
from crgraph.library.distribution import Distribution, Law, potential
from crgraph.library.expression import INFINITY, MINUS_INFINITY, NAN, ONE, ZERO, Expr, Facts, Load, Variable
from crgraph.library.gaussian import MULTIVARIATE_T, NORMALS
from crgraph.library.simplify import simplify
from crgraph.rewrite.building import Builder, Obstacle, flattened


def within(free: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """The value that a free one stands for, and the log of its slope."""
    if low is MINUS_INFINITY:
        return (free, ZERO) if high is INFINITY else (high - exp(-free), -free)
    if high is INFINITY:
        return low + exp(free), free
    return low + (high - low) * ilogit(free), log(high - low) + log_ilogit(free) + log_ilogit(-free)


def with_valid_parameters(graph: Graph, effects: np.ndarray) -> Graph:
    """With terms that rule out what the effects' laws do. An integral cannot, where no data read its effect."""
    builder, prints = Builder(graph), Fingerprints(graph)
    for declaration, _, instances in graph.split(effects):
        effect = declaration.take(instances)
        if not (valid := simplify(effect.law.valid)).constant:
            distinct = flattened(effect.take(classes(prints.of(effect.loops, valid)[0].code)[0]))
            law = potential(f"the parameters of {effect.label}", ZERO, simplify(distinct.law.valid))
            builder.add_term(effect.position, distinct.loops, law)
    return builder.finish()


def with_coordinates(graph: Graph, effects: np.ndarray, in_scores: bool) -> tuple[Graph, np.ndarray]:
    """The graph in which the effects are formulas of coordinates where they must be, and the coordinate of each.

    A score is standard normal whatever the parameters are. A free coordinate is the effect, or its log or logit. But a
    plain normal effect always has its score, which changes no method's result, and stays accurate as its SD goes to 0.
    """
    builder, coordinates = Builder(graph), np.r_[NO_NODES, effects]
    for declaration, which, instances in graph.split(effects):
        effect = declaration.take(instances)
        _check(effect, in_scores)
        unbounded = effect.law.bounds == (MINUS_INFINITY, INFINITY)
        in_series = np.isin(graph.unknown_parents(effect.nodes), effects).any()  # its scores would all be tied
        scored = in_scores or (effect.law.distribution is NORMAL and unbounded and not in_series)
        if scored or not unbounded:
            variable = Variable.unknown(f"the scores of {effect.label}", effect.variable.shape, Facts(finite=True))
            free = Load(variable, effect.element.indices)
            law = Law(NORMAL, (ZERO, ONE)) if scored else _on_the_free_scale(effect.law)
            coordinates[which] = builder.add(effect.position, effect.loops, free, law).nodes
            value = _at_score(effect.law, free) if scored else within(free, *effect.law.bounds)[0]
            builder.put(replace(effect, definition=value))
    return builder.finish(), coordinates


def _check(effect: Declaration, in_scores: bool) -> None:
    distribution, name = effect.law.distribution, effect.node_name(0)
    if not distribution.normalised:
        raise Obstacle(f"{name} has an improper prior", effect.nodes)
    if distribution.shape and distribution not in (*NORMALS, MULTIVARIATE_T):
        raise Obstacle(f"{name} is a vector with a constraint", effect.nodes)
    if in_scores and not effect.law.has_tails:
        raise Obstacle(f"a fixed grid needs the quantiles of {name}, which {distribution.name} lacks", effect.nodes)


def _at_score(law: Law, score: Expr) -> Expr:
    """NaN where the parameters are not valid, since no density of the effect is left to rule them out."""
    valid = every(x.holds for x in law.parameter_conditions if not x.holds.constant)
    if law.distribution is NORMAL and NORMAL.location_scale and not law.truncated:
        location, scale, _ = NORMAL.location_scale(*law.arguments)
        return where(valid, location + scale * score, NAN)
    return where(valid, law.quantile(normal_tails(score)), NAN)


def _on_the_free_scale(law: Law) -> Law:
    def log_density(free: Expr, *inputs: Expr) -> Expr:
        again = Law(law.distribution, inputs[:-2], *inputs[-2:])
        value, log_slope = within(free, *again.bounds)
        return again.log_density(value) + log_slope

    return Law(Distribution(law.distribution.name, (), log_density), law.inputs)
