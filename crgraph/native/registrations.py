"""What users have registered from Python, kept so that another process can register it too."""

import pickle
import sys
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from crgraph.language.errors import ModelError
from crgraph.native.routine import is_ours


class Registration(NamedTuple):
    table: dict[Any, Any]
    key: Hashable
    decorator: Callable[[], Callable[[Any], Any]]
    function: Callable[..., Any]


REGISTRATIONS: dict[tuple[int, Hashable], Registration] = {}


def remember(table: dict[Any, Any], key: Hashable, decorator: Callable[[], Any], function: Callable[..., Any]) -> None:
    """`decorator()(function)` has made this entry of a registry."""
    if not is_ours(function):
        REGISTRATIONS[id(table), key] = Registration(table, key, decorator, function)


def names() -> list[str]:
    return [x.key if isinstance(x.key, str) else x.function.__name__ for x in REGISTRATIONS.values()]


def packed() -> bytes:
    """The functions go by value, since the workers may lack their files."""
    import cloudpickle

    homes = {x.function.__module__ for x in REGISTRATIONS.values()} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in homes if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps([(x.decorator, x.function) for x in REGISTRATIONS.values()]))
    except (pickle.PicklingError, TypeError) as error:
        cause = f"what you have registered cannot be sent to the workers: {error}"
        raise ModelError(cause, fix="let it read only numbers, arrays and other functions.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def adopt(content: bytes) -> None:
    """In place of those of any earlier client, whose rules would change this one's samplers."""
    for earlier in REGISTRATIONS.values():
        earlier.table.pop(earlier.key, None)
    REGISTRATIONS.clear()
    for decorator, function in pickle.loads(content):
        decorator()(function)
