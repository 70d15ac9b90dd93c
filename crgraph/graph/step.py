"""Formulas that are worked out side by side, for programs that need no graph of their own."""

from typing import NamedTuple

import numpy as np

from crgraph.graph.declaration import Loops
from crgraph.language.errors import Position
from crgraph.library.expression import Expr, Load


class Step(NamedTuple):
    """For each instance of the loops, at its stage, each target gets the value of its formula."""

    position: Position
    loops: Loops
    targets: tuple[Load, ...]
    formulas: tuple[Expr, ...]
    stages: np.ndarray
