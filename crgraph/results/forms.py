"""Whether stored JSON has the form that its reader relies on."""

from typing import Any


def has_form(value: Any, form: Any) -> bool:
    """An int is 0 or more. `[x]` is a list of any length, a tuple one of that length, `{str: x}` a table by any names,
    and a function is a test."""
    if isinstance(form, dict) and isinstance(value, dict):
        wanted = dict.fromkeys(value, form[str]) if str in form else form
        return all(has_form(value.get(name), part) for name, part in wanted.items())
    if isinstance(form, list | tuple) and isinstance(value, list):
        parts = form * len(value) if isinstance(form, list) else form
        return len(parts) == len(value) and all(map(has_form, value, parts))
    if callable(form) and not isinstance(form, type):
        return bool(form(value))
    return type(value) is form and (form is not int or value >= 0)


def either(*forms: Any) -> Any:
    return lambda value: any(value is None if form is None else has_form(value, form) for form in forms)
