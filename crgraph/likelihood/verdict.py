"""In words: how a fit was made, why it failed, and why it may mislead."""

import numpy as np

from crgraph.data.values import some_of
from crgraph.graph import names
from crgraph.graph.declaration import Declaration
from crgraph.language.errors import Position, warn
from crgraph.library.algebra import as_array
from crgraph.library.derivative import jumps
from crgraph.likelihood.intervals import outputs_far_out
from crgraph.likelihood.rules import EXACT, Rule
from crgraph.likelihood.search import Found
from crgraph.rewrite.building import counted

_TOLERANCE = 0.1  # in standard errors, and in the log-likelihood
_NEARLY_ALL = 0.97
_RIVAL = 2.0  # a peak that is no further down than this


def rule_name(rule: Rule) -> str:
    return f"{rule.method} with {rule.points:,} points" if rule.points else rule.method


def account(found: Found) -> list[str]:
    likelihood = found.objective.likelihood
    problem, lines = likelihood.problem, []
    lines.append(f"Estimated: {names.describe(problem.written, problem.parameters.nodes)}")
    if likelihood.rule.method != EXACT:
        what = [names.describe(problem.written, problem.own_effects)] if problem.own_effects.size else []
        what += [f"the effects in {d.label}" for d, _, _ in problem.means.graph.split(problem.means.factors)]
        line = f"Integrated by {rule_name(likelihood.rule)}: {' and '.join(what)}"
        if found.check and found.optimum.converged:
            line += f". By {rule_name(found.check.rule)} the estimates move {_errors(found.check.shift)}"
        lines.append(line)
    if problem.states.size:
        lines.append(f"Summed: {names.describe(problem.written, problem.states)}")
    return lines


def _errors(shift: float) -> str:
    return "under 0.01 standard errors" if shift < 0.01 else f"up to {shift:.2f} standard errors"


def trouble(found: Found) -> tuple[str, Position, str]:
    """Of a fit that has not converged: the cause, its place, and a fix."""
    optimum, parameters, rule = found.optimum, found.objective.parameters, found.objective.likelihood.rule
    graph = found.objective.likelihood.problem.written
    gone, flat = np.flatnonzero(optimum.outward).tolist(), np.flatnonzero(optimum.flat).tolist()
    for k in flat:
        if reader := _rounding(found, k):
            cause = f"the likelihood has no slope in {parameters.names[k]}, which is rounded or compared"
            fix = "give a count a discrete prior, such as ddiscunif, in place of rounding; or use `crgraph run`."
            return cause, reader.position, fix
    if gone:
        cause = f"the likelihood keeps rising as {some_of([_whither(found, k) for k in gone])}"
        fix = "the data do not place it in its range: widen that, simplify the model, or try --map or other --inits."
        if rule.method != EXACT:
            fix += " If the spread of the effects goes to 0, the data show no differences: leave the effects out."
    elif flat:
        cause = f"the Hessian is singular: the data cannot determine {some_of([parameters.names[k] for k in flat])}"
        fix = "fix one, merge those that the data confound, or try --map or other --inits."
    else:
        cause = (
            "the search stopped where the likelihood has no smooth peak, as at a jump or at the edge of what is valid"
        )
        fix = "give each parameter a prior whose range is just its valid values, or try other --inits."
    if rule.method != EXACT and (found.check is None or not found.check.change < _TOLERANCE):
        rough = f"the {rule.method} approximation may be at fault: try the fit with no --method or --points."
        fix = f"{rough} Otherwise {fix}"
    return cause, graph.locate(parameters.owners[[*gone, *flat, 0][0]])[0].position, fix


def _rounding(found: Found, k: int) -> Declaration | None:
    """The statement that makes the likelihood a staircase in this parameter, if it is one."""
    objective, graph = found.objective, found.objective.likelihood.problem.written
    if objective.curvature(found.optimum.y)[1][k, k] != 0:
        return None
    below = graph.dependents(np.array([[node := objective.parameters.owners[k]]])).indices
    moving = {d.variable for d, _, _ in graph.split(np.r_[node, below[~graph.stochastic[below]]])}
    readers = (d for d, _, _ in graph.split(below))
    return next((d for d in readers if any(jumps(as_array(x).element, moving) for x in d.inputs)), None)


def _whither(found: Found, k: int) -> str:
    objective, way, name = found.objective, found.optimum.outward[k], found.objective.parameters.names[k]
    row = objective.likelihood.outputs.names.index(name)
    far, farther = (outputs_far_out(objective, found.optimum.y, k, way, distance)[row] for distance in (30, 36))
    if abs(farther - far) < 1e-6 * max(abs(far), 1):
        return f"{name} goes to its bound of {round(farther, 6) + 0.0:g}"
    return f"{name} runs off to {'minus ' * bool(farther < far)}infinity"


def warn_of_few_rows(found: Found, name: str, upper: float) -> None:
    """If a predicted count's interval reaches the number of some indicators."""
    problem = found.objective.likelihood.problem
    for declaration, _, _ in problem.written.split(problem.states):
        rows = declaration.variable.values.size
        if declaration.variable.facts.indicator and rows > 1 and _NEARLY_ALL * rows <= upper <= rows:
            cause = f"the interval of {name} reaches {upper:g}, and {declaration.variable.name} has only {rows:,} rows"
            warn(cause, declaration.position, "if they are a super-population, they cut it short: add rows of zeros.")
            return


def warn_of_doubts(found: Found) -> None:
    """About a fit that has converged."""
    likelihood, check = found.objective.likelihood, found.check
    position = (
        likelihood.problem.graph.locate(likelihood.problem.effects[0])[0].position if likelihood.integrator else None
    )
    if likelihood.integrator and check is None:
        cause = f"no finer rule is affordable, so the error of {rule_name(likelihood.rule)} is not known"
        warn(cause, position, "compare the estimates with those of `crgraph run`.")
    elif check and not (check.found.converged and max(check.shift, check.change) < _TOLERANCE):
        cause = f"{rule_name(likelihood.rule)} is not accurate here: {rule_name(check.rule)} "
        if check.found.converged and check.change < np.inf:
            k = int(np.argmax(np.abs(check.found.y - found.optimum.y) / np.sqrt(found.optimum.covariance.diagonal())))
            row = likelihood.outputs.names.index(name := found.objective.parameters.names[k])
            was = found.objective.outputs(found.optimum.y)[0, row]
            cause += (
                f"moves {name} from {was:.4g} to {check.outputs[row]:.4g}, which is {check.shift:.2f} standard errors,"
            )
            cause += f" and the log-likelihood by {check.change:.2f}"
        else:
            cause += "finds no maximum near these estimates"
        warn(cause, position, "leave out --method and --points to have them chosen, or give more points.")
    if found.beyond > _TOLERANCE:
        cause = f"from another start the log-likelihood rose {found.beyond:.3g} higher, without reaching a peak"
        warn(cause, fix="check that no scale can shrink onto single data; give its prior a lower bound above 0.")
    if rivals := [fall for fall in found.other_peaks if fall < _RIVAL]:
        cause = f"the likelihood has {counted(len(rivals), 'other peak')}, the best only {rivals[0]:.2f} lower"
        warn(f"{cause}, which the standard errors ignore", fix="look at the posterior, with `crgraph run`.")
