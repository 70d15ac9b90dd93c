"""Faults in the Python that users register. Compiled code gives no traceback, so these find the place."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from crgraph.graph.graph import Graph
from crgraph.graph.state import blank_state, invalid_nodes
from crgraph.language.errors import ModelError
from crgraph.library.expression import Call, walk
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.plan import SamplerPlan
from crgraph.native.routine import Routine, position_of


@contextmanager
def explained(chains: Sequence[Chain]) -> Iterator[None]:
    graph = chains[0].graph
    try:
        yield
    except (MemoryError, ModelError):
        raise
    except Exception as error:
        for chain in chains:  # the interpreter repeats a function's call at the state that failed, and finds the line
            invalid_nodes(graph, blank_state(graph) | chain.state)
        raised = f"raised {type(error).__name__}: {error}"
        for plan in (plan for chain in chains if (plan := chain.running) and not plan.step.routine.ours):
            fix = "run with --debug, or debug=True, to see the line."
            fix += " Indices start at 0." if isinstance(error, IndexError) else ""
            cause = f"the sampler {plan.assignment.sampler.name} {raised}"
            raise ModelError(cause, position_of(plan.step.function), fix) from None
        if any(users_routines(graph)):
            fix = "try each in Python: the density, and any draw or cdf."
            raise ModelError(f"a function that you registered {raised}", fix=fix) from None
        raise


def compile_users_code(plan: SamplerPlan) -> None:
    steps = [assignment.sampler.step.routine for assignment in plan.assignments if assignment.sampler.step]
    for routine in (*users_routines(plan.whole), *(routine for routine in steps if not routine.ours)):
        _ = routine.address


def users_routines(graph: Graph) -> Iterator[Routine]:
    for declaration in graph.declarations:
        value = declaration.law.log_density(declaration.target) if declaration.stochastic else declaration.formula
        routines = (part.procedure.routine for part in walk(value) if isinstance(part, Call))
        yield from (routine for routine in routines if not routine.ours)
