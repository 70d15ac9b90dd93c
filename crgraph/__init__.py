"""Compiled MCMC for capture-recapture models written in the BUGS language."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

from crgraph.language.errors import ModelError, ModelWarning

if TYPE_CHECKING:
    from crgraph.mcmc.mcmc import MCMC
    from crgraph.model import Model
    from crgraph.results.fit import Fit

# Python started in a checkout finds this folder first, which lacks the three packages that install into it.
__path__ = extend_path(__path__, __name__)
__all__ = ["MCMC", "Fit", "Model", "ModelError", "ModelWarning"]

# These bring in numba, which `crgraph --help` should not wait for.
_HOMES = {"MCMC": "crgraph.mcmc.mcmc", "Model": "crgraph.model", "Fit": "crgraph.results.fit"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'crgraph' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
