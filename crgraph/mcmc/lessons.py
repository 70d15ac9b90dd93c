"""The points in the warm-up at which a chain stops, so that its steps' tutors can tune them."""

from collections.abc import Sequence

import numpy as np

from crgraph.codegen.target import Target
from crgraph.mcmc.engine import CompiledPlan, Engine
from crgraph.samplers.protocol import NEVER, Work


class Lessons:
    def __init__(self, engine: Engine, targets: Sequence[Target], warmup: int) -> None:
        self._pairs = list(zip(engine.plans, targets, strict=True))
        self._warmup, self._draw = warmup, engine.work_of_a_draw
        self._due = {plan: set(plan.plan.tutor.lessons(warmup)) for plan in engine.plans if plan.plan.tutor}

    def stretches(self, start: int, stop: int) -> list[int]:
        """Where each ends, if the iterations are cut before every lesson."""
        return sorted({stop} | {at for due in self._due.values() for at in due if start < at < stop})

    def give(self, iteration: int) -> None:
        """Those that are due before this iteration."""
        for plan, target in self._pairs:
            if plan.plan.tutor and iteration in self._due[plan] and target._record["rests"][0] != NEVER:
                rivals = [other for its_plan, other in self._pairs if _is_rival(its_plan, plan)]
                own, theirs, whole = _spent([target]), _spent(rivals), _spent([other for _, other in self._pairs])
                work = Work(own, theirs, whole - own - theirs, self._draw)
                memory = np.asarray(target._held["memory"])[0]
                rests = plan.plan.tutor.teach(target, memory, iteration, self._warmup, work)
                target._record["rests"] = rests.own
                for rival in rivals:
                    rival._record["rests"] = rests.rivals


def _spent(targets: Sequence[Target]) -> float:
    return float(sum(target._record["spent"][0] for target in targets))


def _is_rival(other: CompiledPlan, plan: CompiledPlan) -> bool:
    """What a user chose never rests."""
    within = np.isin(other.assignment.nodes, plan.assignment.nodes).all()
    return other.assignment.default and not other.plan.tutor and bool(within)
