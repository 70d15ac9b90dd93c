"""Finds the models in an R script. The script is only looked at: none of it runs."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from crgraph.language.errors import ModelError, Position
from crgraph.language.extract import Extract

_TOKEN = re.compile(
    r"""\#[^\n]*
    | [rR](?P<quote>["'])(?P<dashes>-*)[(\[{](?P<raw>.*?)[)\]}](?P=dashes)(?P=quote)
    | "(?P<double>(?:[^"\\]|\\.)*+)" | '(?P<single>(?:[^'\\]|\\.)*+)'
    | [\u201c-\u201e](?P<curly>[^\u201c\u201d"]*+)[\u201c\u201d"] | [\u2018\u2019](?P<light>[^\u2019]*+)\u2019
    | [\w.]+ | `[^`\n]*` | <<-|<[ ]?- | \S""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\.", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": " "}
_MODEL = re.compile(r"\s*(?:(?:var\s|data\s*\{).*\bmodel|model)\s*;?\s*\{|\s*data\s*\{", re.DOTALL)
_FILE = re.compile(r"[^\n{]*\.[A-Za-z]\w*")
_ARROWS = ("<-", "<<-", "< -", "=")
_JOINERS = {"cat": "\n", "c": "\n", "paste": "\n", "paste0": ""}


class Found(NamedTuple):
    extract: Extract
    names: tuple[str, ...] = ()  # of the R object, and of the file that it is written to
    dialect: str | None = None
    fault: ModelError | None = None  # why it cannot be used


class _Token(NamedTuple):
    text: str  # a single " for any string
    start: int  # of a string, without its quotes
    end: int
    escapes: bool = False


class Script:
    def __init__(self, extract: Extract) -> None:
        self._extract = extract
        self._tokens = [_token(found) for found in _TOKEN.finditer(extract.text) if found[0][0] != "#"]

    def _reads(self, k: int, *texts: str) -> bool:
        return k >= 0 and tuple(token.text for token in self._tokens[k : k + len(texts)]) == texts

    @property
    def calls(self) -> set[str]:
        return {token.text for k, token in enumerate(self._tokens) if self._reads(k + 1, "(")}

    @property
    def functions(self) -> dict[str, Position]:
        """Those that it defines for NIMBLE."""
        return {
            name: self._extract.position(token.start, token.end)
            for k, token in enumerate(self._tokens)
            if token.text in ("nimbleFunction", "nimbleRcall", "nimbleExternalCall")
            for name in self._assigned(k)
        }

    def models(self) -> Iterator[Found]:
        calls: list[list[int]] = [[]]  # within each open brace, the functions whose brackets are open
        sink: tuple[str, ...] = ()
        after = 0
        for k, token in enumerate(self._tokens):
            if k < after:
                continue
            if self._reads(k, "sink", "("):
                sink = self._files(k)
            if found := self._code(k) or self._function(k) or self._string(k, calls[-1]):
                model, after = found
                first = (*calls[-1], k)[0]
                files = (self._files(first) or sink) if token.text == '"' else ()
                yield model._replace(names=(*self._assigned(first), *files))
            elif token.text == "(":
                calls[-1].append(k - 1)
            elif token.text == ")":
                del calls[-1][-1:]
            elif token.text == "{":
                calls.append([])
            elif token.text == "}" and len(calls) > 1:
                calls.pop()

    def _between(self, first: int, last: int) -> Extract:
        return self._extract.between(self._tokens[first].start, self._tokens[last].end)

    def _closing(self, opening: int, closer: str) -> int:
        depth = 0
        for k in range(opening, len(self._tokens)):
            depth += (self._tokens[k].text == self._tokens[opening].text) - (self._tokens[k].text == closer)
            if not depth:
                return k
        return len(self._tokens) - 1

    def _draws(self, first: int, last: int) -> bool:
        """Whether these hold a statement with ~. One inside brackets is a formula of R's own."""
        depth = 0
        for k in range(first, last):
            depth += (self._tokens[k].text == "(") - (self._tokens[k].text == ")")
            if depth == 0 and self._reads(k, "~") and self._reads(k + 2, "("):
                return True
        return False

    def _code(self, k: int) -> tuple[Found, int] | None:
        opening = k + (4 if self._reads(k + 2, "code", "=") else 2)
        if not (self._tokens[k].text in ("nimbleCode", "quote") and self._reads(opening, "{")):
            return None
        # No model holds "})", so this finds its end even if its own braces do not match.
        ends = (end for end in range(opening, len(self._tokens)) if self._reads(end, "}", ")"))
        last = next(ends, self._closing(opening, "}"))
        if self._tokens[k].text == "quote" and not self._draws(opening, last):
            return None
        return Found(self._between(opening, last), dialect="nimble"), last + 2

    def _function(self, k: int) -> tuple[Found, int] | None:
        if not (self._reads(k, "function", "(", ")", "{") and self._draws(k + 3, last := self._closing(k + 3, "}"))):
            return None
        return Found(self._between(k + 3, last)), last + 1

    def _string(self, k: int, calls: list[int]) -> tuple[Found, int] | None:
        """A model in one string, or in several that follow each other."""
        if not self._reads(k, '"') or not _MODEL.match(self._joined(k, k, "").code):
            return None
        last, joiner = k, _JOINERS.get(self._tokens[calls[-1]].text) if calls else None
        while joiner is not None and self._reads(last + 1, ",", '"'):
            last += 2
        model, fault = self._joined(k, last, joiner or ""), None
        computed = joiner is not None and self._reads(last + 1, ",") and not self._reads(last + 3, "=")
        if computed and model.code.count("{") > model.code.count("}"):
            cause = "R code puts this model together from pieces, and crgraph does not run R"
            fault = ModelError(
                cause, model.position(len(model.text), 0), "run the script, and give the file it writes."
            )
        return Found(model, fault=fault), last + 1

    def _joined(self, first: int, last: int, joiner: str) -> Extract:
        strings = self._tokens[first : last + 1 : 2]
        start = strings[0].start
        gaps = [(a.end - start, b.start - start, joiner) for a, b in pairwise(strings)]
        text = self._between(first, last).edited(gaps)
        return text.replacing(_ESCAPE, lambda pair: _ESCAPED.get(pair[1], pair[1])) if strings[0].escapes else text

    def _assigned(self, k: int) -> tuple[str, ...]:
        k -= 3 * self._reads(k - 2, ":", ":")
        return (self._tokens[k - 2].text.strip("`"),) if k >= 2 and self._tokens[k - 1].text in _ARROWS else ()

    def _files(self, call: int) -> tuple[str, ...]:
        inside = self._tokens[call : self._closing(call + 1, ")")] if self._reads(call + 1, "(") else []
        strings = (self._extract.text[token.start : token.end] for token in inside if token.text == '"')
        paths = [text for text in strings if _FILE.fullmatch(text) and "~" not in text[1:]]
        return (re.split(r"[/\\]", paths[0])[-1],) if paths else ()


def _token(found: re.Match[str]) -> _Token:
    if found.lastgroup is None:
        return _Token(found[0], *found.span())
    return _Token('"', *found.span(found.lastgroup), escapes=found.lastgroup != "raw")
