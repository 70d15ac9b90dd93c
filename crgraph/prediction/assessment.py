"""All the checks of a model together, as a summary or a report gives them."""

from typing import NamedTuple

from crgraph.language.errors import ModelError
from crgraph.prediction.criteria import Criteria, criteria
from crgraph.prediction.posterior import Posterior
from crgraph.prediction.predictive_checks import DRAWS, EXTREME, Check, checks_of, table
from crgraph.prediction.replicates import Replicates
from crgraph.results.summary import aligned


class Assessment(NamedTuple):
    checks: list[Check]
    notes: list[str]
    criteria: Criteria | str  # or why there are none

    def text(self) -> str:
        checks = [aligned(table(self.checks), 2)] * bool(self.checks)
        return "\n".join(
            ["Posterior predictive checks", *checks, *self.notes, "", "Information criteria", str(self.criteria)]
        )


def predictive_checks(posterior: Posterior) -> tuple[list[Check], list[str]]:
    posterior.require_enough()
    replicates, checks, notes = Replicates(posterior), list[Check](), list[str]()
    for name in replicates.variables:
        checks += checks_of(data := replicates.of(name, DRAWS))
        notes += [f"{name} is drawn as for animals that were seen, with no row of zeros."] * data.rows_seen
    key = f"p is the share of the replicates above the data. Within {EXTREME} of 0 or 1, it is a sign of misfit."
    given = "They reuse the data and any individual effects, so they can miss a fault."
    return checks, [f"{key} {given}"] * bool(checks) + notes + replicates.reasons()


def assessment(posterior: Posterior) -> Assessment:
    checks, notes = predictive_checks(posterior)
    try:
        return Assessment(checks, notes, criteria(posterior))
    except ModelError as error:
        return Assessment(checks, notes, f"There are none: {error.cause}.")
