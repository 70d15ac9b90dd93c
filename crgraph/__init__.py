"""Compiled MCMC for capture-recapture models written in the BUGS language."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from crgraph.language.errors import ModelError, ModelWarning

if TYPE_CHECKING:
    from crgraph.checking.compare import WrongPosterior
    from crgraph.checking.geweke import check_mcmc
    from crgraph.checking.trials import check_sampler
    from crgraph.codegen.target import Target
    from crgraph.fit import Fit, load
    from crgraph.library.extension import distribution, function
    from crgraph.likelihood.estimates import Estimates
    from crgraph.likelihood.maximize import maximize
    from crgraph.mcmc.mcmc import MCMC
    from crgraph.model import Model
    from crgraph.prediction.simulation import simulate
    from crgraph.samplers.nodes import Nodes
    from crgraph.samplers.registry import rule, sampler
    from crgraph.studies import study

# Python started in a checkout finds this folder first, which lacks the three packages that install into it.
__path__ = extend_path(__path__, __name__)
__all__ = [
    "MCMC",
    "Estimates",
    "Fit",
    "Model",
    "ModelError",
    "ModelWarning",
    "Nodes",
    "Target",
    "WrongPosterior",
    "check_mcmc",
    "check_sampler",
    "distribution",
    "function",
    "load",
    "maximize",
    "rule",
    "sampler",
    "simulate",
    "study",
]

# These bring in numba, which `crgraph --help` should not wait for.
_HOMES = {
    "MCMC": "mcmc.mcmc",
    "Model": "model",
    "Fit": "fit",
    "load": "fit",
    "simulate": "prediction.simulation",
    "study": "studies",
    "maximize": "likelihood.maximize",
    "Estimates": "likelihood.estimates",
    "Nodes": "samplers.nodes",
    "Target": "codegen.target",
    "WrongPosterior": "checking.compare",
    "check_mcmc": "checking.geweke",
    "check_sampler": "checking.trials",
    "distribution": "library.extension",
    "function": "library.extension",
    "rule": "samplers.registry",
    "sampler": "samplers.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crgraph' has no attribute '{name}'")
    return getattr(import_module(f"crgraph.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
