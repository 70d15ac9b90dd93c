"""The public interface is what interface.txt lists. A line may be added to that, but none may change or go."""

import dataclasses
import inspect
from pathlib import Path

import crgraph
from crgraph.cli import main
from crgraph.language import limits
from crgraph.library.distribution import DISTRIBUTIONS
from crgraph.library.functions import FUNCTIONS
from crgraph.plots import KINDS
from crgraph.prediction.criteria import Criteria
from crgraph.prediction.simulation import Simulation
from crgraph.rewrite.automatic import REWRITES
from crgraph.samplers.registry import SAMPLERS
from crgraph.studies import Study

LISTED = Path(__file__).with_name("interface.txt")
CONSTRUCTED = (crgraph.Model, crgraph.MCMC)  # users are only handed the other classes


def calls(name, function):
    """A line for each parameter, so that a new one changes no old line."""
    yield name
    for place, x in enumerate(x for x in inspect.signature(function).parameters.values() if x.name != "self"):
        default = "" if x.default is x.empty else f"={x.default!r}"
        yield f"{name}({'*' if x.kind is x.KEYWORD_ONLY else place}: {x.name}{default})"


def python():
    for thing in [*(getattr(crgraph, name) for name in crgraph.__all__), Criteria, Simulation, Study]:
        yield from (
            calls(thing.__name__, thing) if thing in CONSTRUCTED or not isinstance(thing, type) else [thing.__name__]
        )
        fields = [x.name for x in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        for name in (x for x in [*vars(thing), *fields] if isinstance(thing, type) and not x.startswith("_")):
            member, label = getattr(thing, name, None), f"{thing.__name__}.{name}"
            yield from calls(label, member) if inspect.isroutine(member) and hasattr(member, "__code__") else [label]


def interface():
    yield from python()
    for name, command in main.commands.items():
        yield from (f"crgraph {name} {word}" for option in command.params for word in option.opts)
    for kind, table in (("distribution", DISTRIBUTIONS), ("function", FUNCTIONS)):
        yield from (f"{kind} {name}({k}: {x.name})" for name in table for k, x in enumerate(table[name].parameters))
        yield from (f"{kind} {name}" for name in table if not table[name].parameters)
    yield from (f"sampler {name} {option}".strip() for name, x in SAMPLERS.items() for option in ("", *x.options))
    yield from (f"rewrite {name}" for name in REWRITES)
    yield from (f"plot {kind}" for kind in KINDS)
    yield from (x.variable for x in vars(limits).values() if isinstance(x, limits.Limit))


def test_the_public_interface_is_as_listed():
    listed, found = set(LISTED.read_text().splitlines()), set(interface())
    assert not listed - found, "programs rely on these, so put them back"
    assert not found - listed, "if these are meant to be public for good, add them to interface.txt"
