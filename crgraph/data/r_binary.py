"""R's .rds and .RData. rdata parses them; its conversion is not used, since one odd object would stop it all."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crgraph.data.contents import Contents
from crgraph.data.r_values import RValue, Workspace, not_data, unassigned
from crgraph.language.errors import ModelError
from crgraph.language.limits import NODES
from crgraph.language.nesting import deep_expressions

SERIALISED = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_ATTRIBUTES = ("dim", "names", "class", "levels")
_KINDS = {"CLO": "a function", "BUILTIN": "a function", "ENV": "an environment", "LANG": "a formula or a call"}


@deep_expressions()  # a workspace is a chain of pairs, which rdata follows by recursion
def read_r_binary(file: str, raw: bytes) -> Contents:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    is_workspace = raw.startswith(b"RD")
    compact = {b"compact_intseq": _sequence, b"compact_realseq": _sequence}
    expanders = {b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"], **DEFAULT_ALTREP_MAP, **compact}
    try:
        top = parse_data(raw, altrep_constructor_dict=expanders).object
    except ModelError:
        raise
    except (NotImplementedError, KeyError, ValueError) as error:
        cause = f"{file} is damaged, or holds a kind of R object that cannot be read ({error})"
        raise ModelError(cause, fix='save the data alone, as in saveRDS(list(y = y, n = n), "data.rds").') from None
    if is_workspace:
        return Workspace(file, {name: _value(item) for name, item in _pairs(top)})
    return unassigned(file, [_value(top)])


def _sequence(state: Any) -> tuple[Any, np.ndarray]:
    """R saves 5:1 as a length, a start and a step. rdata 1.1 drops the last two values of one that counts down."""
    length, start, step = state.value
    NODES.check(length, f"a sequence of {length:g} values is above", "leave it out of the file.")
    return replace(state.info), start + step * np.arange(length)


def _followed(node: Any) -> Any:
    return node.referenced_object or node


def _text(node: Any) -> str | None:
    try:
        return None if node.value is None else node.value.decode()
    except UnicodeDecodeError:
        return node.value.decode("cp1252", errors="replace")


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    while node is not None and node.info.type.name == "LIST":
        yield _text(_followed(node.tag).value) or "", node.value[0]
        node = node.value[1]


def _value(node: Any) -> RValue:
    node = _followed(node)
    kind = node.info.type.name
    if kind in ("LGL", "INT", "REAL"):
        with np.errstate(invalid="ignore"):  # R's NA is a NaN that signals, so it is swapped for a quiet one
            numbers = np.ma.filled(node.value.astype(float), np.nan)
            items: Any = np.where(np.isnan(numbers), np.nan, numbers)
    elif kind == "STR":
        items = np.array(list(map(_text, node.value)), object)
    elif kind in ("VEC", "NILVALUE"):
        items = list(map(_value, node.value or ()))
    else:
        return not_data(f"is {_KINDS.get(kind, 'an R object that is not numbers')}", None)
    return RValue(items, {name: _value(item) for name, item in _pairs(node.attributes) if name in _ATTRIBUTES})
