"""HTML in which every string is text, unless it was made here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    pass


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """Write `class` as `class_`."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    return Markup(f"<{name}{listed}>" + ("" if name in ("img", "meta") else f"{joined(children)}</{name}>"))


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(_printable(part)) for part in parts))


def _printable(text: str) -> str:
    return "".join(x if x.isprintable() or x.isspace() else "\ufffd" for x in text)


def table(rows: Sequence[Sequence[str]], labels: int = 1, flagged: Iterable[int] = ()) -> Markup:
    """The first row has the headings, and the first columns are labels. `flagged` counts the rows below it from 0."""

    def cells(kind: str, row: Sequence[str]) -> list[Markup]:
        return [tag(kind, text, style=f"text-align: {'left' if k < labels else 'right'}") for k, text in enumerate(row)]

    marked = set(flagged)
    body = (
        tag("tr", *cells("td", row), **{"class_": "flagged"} if k in marked else {}) for k, row in enumerate(rows[1:])
    )
    return tag("div", tag("table", tag("thead", tag("tr", *cells("th", rows[0]))), tag("tbody", *body)), class_="wide")


def picture(content: bytes, kind: str, description: str, **attributes: str) -> Markup:
    """As an image, an SVG can run nothing and fetch nothing."""
    source = f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(content).decode()}"
    return tag("img", src=source, alt=description, **attributes)
