"""The sizes beyond which input is refused before it can take minutes or fill the memory. Users can raise each."""

import math
import os
from typing import NamedTuple

from crgraph.language.errors import ModelError, Position


class Limit(NamedTuple):
    variable: str  # of the environment
    default: float
    unit: str

    @property
    def value(self) -> float:
        if not (text := os.environ.get(self.variable, "").strip()):
            return self.default
        try:
            if 0 < (value := float(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise ModelError(f"{self.variable} is '{text}', which is no limit", fix=f"set it to a number of {self.unit}.")

    def check(self, amount: float, what: str, fix: str, position: Position | None = None) -> None:
        """`what` reads on into "the limit of"."""
        if amount > self.value:
            raise self.refusal(what, fix, position)

    def refusal(self, what: str, fix: str, position: Position | None = None) -> ModelError:
        raised = f"Or raise the limit: set the environment variable {self.variable} to more than {self.value:.10g}."
        return ModelError(f"{what} the limit of {self.value:,.10g} {self.unit}", position, f"{fix} {raised}")


MEGABYTE = 10**6
MODEL_SIZE = Limit("CRGRAPH_MAX_MODEL_MB", 4, "MB")
FILE_SIZE = Limit("CRGRAPH_MAX_FILE_MB", 250, "MB")
NESTING = Limit("CRGRAPH_MAX_NESTING", 500, "levels")
NODES = Limit("CRGRAPH_MAX_NODES", 50_000_000, "nodes or values")
DRAWS = Limit("CRGRAPH_MAX_DRAWS_GB", 16, "GB of draws in memory")
