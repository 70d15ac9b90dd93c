"""The report: a verdict, estimates, plots, checks, the model, and how to repeat the run."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import resources

from crgraph.data.values import describe_shape
from crgraph.language.errors import ModelError, warn
from crgraph.model import Ingredients
from crgraph.plots.catalogue import NothingToPlot, Subject, plot
from crgraph.prediction.assessment import Assessment, assessment
from crgraph.prediction.posterior import NothingToCheck
from crgraph.prediction.predictive_checks import table as check_rows
from crgraph.report.markup import Markup, joined, picture, table, tag
from crgraph.results.diagnostics import ENOUGH_ESS, HIGHEST_RHAT
from crgraph.results.overview import Overview, overview
from crgraph.results.record import Record

_MOST_ROWS, _MOST_TRACES, _WORST_TRACED = 200, 12, 3
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DENSE = ("trace", "pairs")  # they would be large and slow as SVG
_PLOTS = {
    "counts": ("Counts", "The probability of each value, and of that value or less."),
    "density": ("Density", "The posterior mean number of activity centres in a unit of area, lightly smoothed."),
    "removals": ("Removals", "The counts, beside counts simulated from the fit. Occasions with no visit are left out."),
    "detection": ("Detection", "The chance of detecting an animal that is there."),
    "arrivals": ("Arrivals", "The share of the population that came on each occasion, and by each."),
    "posterior": ("Prior and posterior", "Where they are alike, the data say little. An improper prior is not drawn."),
    "intervals": ("Intervals", "Each variable has its own scale."),
    "pairs": ("Pairs", "Darker is more probable. A thin ridge means that the data can hardly tell two nodes apart."),
    "trace": ("Chains", "Chains that mix well cover the same range, and their ranks are level with the dashed line."),
    "predictive": (
        "Data and replicates",
        "Data that lie outside their replicates are data that the model does not explain.",
    ),
}


class Report:
    """A part that needs the model is left out, with the reason, if the model cannot be built."""

    def __init__(
        self, subject: Subject, given: Ingredients, record: Record, warnings: Sequence[str], file: str
    ) -> None:
        self._subject, self._given, self._record, self._warnings, self._file = subject, given, record, warnings, file
        self._overview: Overview = overview(subject.draws, record)
        self._told: set[str] = set()

    def html(self, tell: Callable[[str], None]) -> str:
        tell("Checking the model")
        checks: Assessment | ModelError
        try:
            checks = assessment(self._subject.posterior())
        except ModelError as error:
            checks = error
        tell("Drawing the plots")
        sections = {
            "Estimates": self._estimates(),
            "Plots": joined(self._plot(kind) for kind in _PLOTS if kind != "predictive"),
            "Model checks": self._left_out(checks) if isinstance(checks, ModelError) else joined(self._checks(checks)),
            "The model": joined(self._model()),
            "To repeat the run": joined(self._repetition()),
        }
        anchors = {title: title.lower().replace(" ", "-") for title in sections}
        title, style = f"A fit of {self._given.name}", resources.files(__package__).joinpath("style.css").read_text()
        head = [
            tag("meta", charset="utf-8"),
            tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=_POLICY),
            Markup('<meta name="viewport" content="width=device-width, initial-scale=1">'),
            tag("title", title),
            tag("style", Markup(style)),
        ]
        body = [
            tag("h1", title),
            tag("p", f"{self._overview.run[0]}. Run on {self._record.created[:10]}.", class_="aside"),
            self._verdict(checks),
            tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
            *(tag("section", tag("h2", name), part, id=anchors[name]) for name, part in sections.items()),
        ]
        return f"<!DOCTYPE html>\n{tag('html', tag('head', *head), tag('body', *body), lang='en')}\n"

    def _verdict(self, checks: Assessment | ModelError) -> Markup:
        if self._warnings:
            faults = (
                tag("li", *map(_sentence, text.split("\nFix: "), ("", " What to do: "))) for text in self._warnings
            )
            parts = [tag("h2", "Do not rely on this run yet"), tag("ul", *faults)]
        else:
            parts = [tag("h2", "This run has converged"), tag("p", self._evidence())]
        if isinstance(checks, ModelError) or not checks.checks:
            fit = "Whether the model suits the data is another matter, and no predictive check could be made."
        elif misfits := [f"the {x.statistic} of {x.data}" for x in checks.checks if x.misfit]:
            fit = (
                f"The model does not reproduce {', '.join(misfits)}. See the model checks before you use its estimates."
            )
        else:
            fit = "Whether the model suits the data is another matter: the predictive checks below found no misfit."
        is_misfit = not isinstance(checks, ModelError) and any(x.misfit for x in checks.checks)
        if is_misfit and not self._warnings:
            parts[0] = tag("h2", "This run has converged, but the model does not fit the data well")
        mood = "doubted" if self._warnings or is_misfit else "trusted"
        return tag("section", *parts, tag("p", fit), id="verdict", class_=f"verdict {mood}")

    def _evidence(self) -> str:
        chains, mixing = self._subject.draws.chains, self._overview.mixing.values()
        if not mixing:
            return "No monitored node varies."
        who = f"Its {chains} chains agree" if chains > 1 else "The halves of its one chain agree, which is a weak test"
        ess, rhat = min(ess for ess, _ in mixing), max(rhat for _, rhat in mixing)
        return f"{who}: R-hat is at most {rhat:.3f}. Each node in the table has at least {ess:,.0f} effective draws."

    def _estimates(self) -> Markup:
        (headings, *rows), mixing = self._overview.rows, self._overview.mixing
        poor = {name for name, (ess, rhat) in mixing.items() if ess < ENOUGH_ESS or rhat > HIGHEST_RHAT}
        key = (
            "mcse is the Monte Carlo error of the mean. ess and ess_tail are the effective draws in the bulk and the "
            f"tails, which should pass {ENOUGH_ESS}, and rhat should be at most {HIGHEST_RHAT}."
        )
        more = [f"These are the first {_MOST_ROWS} of {len(rows):,} nodes; crgraph summary prints them all."]
        notes = " ".join([key, *self._overview.run[1:], *more * (len(rows) > _MOST_ROWS)])
        findings = (tag("pre" if "\n" in text else "p", text) for text in self._overview.findings)
        figures = table([headings, *rows[:_MOST_ROWS]], flagged=(k for k, row in enumerate(rows) if row[0] in poor))
        return joined([figures, tag("p", notes, class_="aside"), *findings])

    def _plot(self, kind: str) -> Markup:
        (title, caption), subject = _PLOTS[kind], self._subject
        if kind == "trace":  # the worst must not be among those left out
            mixing = self._overview.mixing
            worst = sorted(mixing, key=lambda name: mixing[name][0])[:_WORST_TRACED]
            subject = replace(
                subject, nodes=[*subject.nodes] or [*subject.columns(_MOST_TRACES - _WORST_TRACED, 0), *worst]
            )
        elif kind not in ("posterior", "intervals", "pairs"):
            subject = replace(subject, nodes=())
        try:
            figure = plot(subject, kind)
        except NothingToPlot:
            return Markup()
        except ModelError as error:
            return Markup() if str(error) in self._told else joined([tag("h3", title), self._left_out(error)])
        form = "png" if kind in _DENSE else "svg"
        image = picture(figure.content(form), form, f"{title}. {caption}", width=f"{96 * figure.get_figwidth():.0f}")
        return tag("figure", tag("h3", title), image, tag("figcaption", caption), id=kind)

    def _left_out(self, error: ModelError) -> Markup:
        if str(error) not in self._told and not isinstance(error, NothingToCheck):
            self._told.add(str(error))
            warn(f"part of the report is left out: {error.cause}", error.position, error.fix)
        return tag("p", f"This is left out: {error.cause}. {_sentence(error.fix)}", class_="aside")

    def _checks(self, found: Assessment) -> Iterator[Markup]:
        if found.checks:
            yield tag("h3", "Posterior predictive checks")
            yield table(check_rows(found.checks), 2, (k for k, check in enumerate(found.checks) if check.misfit))
        yield from (tag("p", note, class_="aside") for note in found.notes)
        yield self._plot("predictive")
        yield tag("h3", "Information criteria")
        if isinstance(found.criteria, str):
            yield tag("p", found.criteria, class_="aside")
        else:
            yield table(found.criteria._table())
            yield from (tag("p", note, class_="aside") for note in found.criteria._notes())

    def _model(self) -> Iterator[Markup]:
        yield tag("pre", self._given.text.strip("\r\n"), id="text")
        yield tag("h3", "Its graph")
        try:
            yield tag(
                "figure", picture(self._subject.model()._picture().encode(), "svg", "The model's graph"), id="graph"
            )
        except ModelError as error:
            yield self._left_out(error)
        yield tag("h3", "Its data")
        sizes = {name: describe_shape(x.shape) if x.shape else f"{x:g}" for name, x in self._given.data.items()}
        yield tag("p", "; ".join(f"{name}: {size}" for name, size in sizes.items()) or "None.")
        yield tag("h3", "Its samplers")
        yield tag("pre", self._record.samplers)

    def _repetition(self) -> Iterator[Markup]:
        record, draws = self._record, self._subject.draws
        counts = {
            "chains": draws.chains,
            "warmup": record.warmup,
            "draws": draws.length,
            "thin": record.thin,
            "seed": record.seed,
        }
        words = ["crgraph", "run", self._file, *(word for name, x in counts.items() for word in (f"--{name}", str(x)))]
        yield tag(
            "p",
            "The saved fit holds the model, its data, its initial values and its samplers. So this repeats it:",
        )
        yield tag(
            "pre",
            shlex.join([*words, *["--plugin", "FILE"] * bool(record.registered), "--out", "again.nc"]),
            id="command",
        )
        if record.registered:
            yield tag(
                "p", f"FILE is the Python that registers {', '.join(record.registered)}. No code is saved with a fit."
            )
        versions = ", ".join(f"{name} {version}" for name, version in record.versions.items())
        yield tag(
            "p", f"The draws will be the very same with the same kind of processor and these versions: {versions}."
        )


def _sentence(text: str, lead: str = "") -> str:
    return lead + (text if lead else text[:1].upper() + text[1:]) + "." * (not text.endswith(".") and bool(text))
