"""In words: how a fit was made, why it failed, and why it may mislead."""

import numpy as np

from crgraph.data.values import some_of
from crgraph.graph import names
from crgraph.language.errors import Position, warn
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
    rough = rule.method != EXACT and (found.check is None or not found.check.change < _TOLERANCE)
    better = (
        f"the {rule.method} approximation may be at fault: try the fit with no --method or --points. Otherwise " * rough
    )
    if (gone := np.flatnonzero(optimum.outward)).size:
        cause = some_of([_whither(found, k) for k in gone.tolist()])
        fix = (
            "the data do not place it inside its range: widen that, simplify the model, or try --map or other --inits."
        )
        return f"the likelihood keeps rising as {cause}", parameters.positions[gone[0]], better + fix
    if (flat := np.flatnonzero(optimum.flat)).size:
        cause = f"the Hessian is singular: the data cannot determine {some_of([parameters.names[k] for k in flat])}"
        fix = "fix one, merge those that the data confound, undo any rounding of them, or try --map or other --inits."
        return cause, parameters.positions[flat[0]], better + fix
    cause = "the search stopped where the likelihood has no smooth peak, as at a jump or at the edge of what is valid"
    fix = "give each parameter a prior whose range is just its valid values, or try other --inits."
    return cause, parameters.positions[0], better + fix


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
