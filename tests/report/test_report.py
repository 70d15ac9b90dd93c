"""The page, as headless Chromium shows it."""

import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import crgraph
from crgraph.cli import main
from support import model, run

MARKUP = '</pre><script>document.title = "run"</script><b id="bold">&amp; $x$'
PROBE = """<iframe src="%s" width="%d" onload="probe(this.contentWindow)"></iframe><pre id="found"></pre><script>
function probe(page) {
  const all = query => [...page.document.querySelectorAll(query)];
  found.textContent = JSON.stringify({
    title: page.document.title,
    headings: all("h2").map(x => x.innerText),
    figures: all("figure").map(x => x.id),
    widths: all("img").map(x => x.naturalWidth),
    descriptions: all("img").map(x => x.alt),
    text: all("#text")[0].textContent,
    command: all("#command")[0].textContent,
    verdict: all("#verdict")[0].innerText,
    intruders: all("script, b, link, iframe").length,
    sources: all("[src], [href]").map(x => (x.getAttribute("src") || x.getAttribute("href")).slice(0, 5)),
    anchors: all("nav a").map(x => all(x.hash).length),
    overflow: page.document.documentElement.scrollWidth - page.document.documentElement.clientWidth,
  });
}</script>"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(page, width=1000):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("it needs chromium")
    Path("probe.html").write_text(PROBE % (page, width))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --user-data-dir=profile --dump-dom"
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags.split(), *as_root, Path("probe.html").resolve().as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, check=True, timeout=200).stdout
    return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom, re.DOTALL)[1]))


def command(*words):
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.long
def test_a_page_is_whole_and_users_text_stays_text():
    text = f"model {{ # {MARKUP}\n p ~ dunif(0, 1); n ~ dpois(4); for (i in 1:4) {{ y[i] ~ dbin(p, 9) }} }}"
    fit = run(crgraph.Model(text, {"y": [3, 4, 2, 5]}, name=MARKUP), chains=2, out="a b.nc")
    command("report", "a b.nc", "--out", "page.html")
    page = shown("page.html", width=400)
    assert (page["title"], page["text"], page["intruders"]) == (f"A fit of {MARKUP}", text, 0)
    assert page["headings"] == [
        "This run has converged",
        "Estimates",
        "Plots",
        "Model checks",
        "The model",
        "To repeat the run",
    ]
    assert page["figures"] == ["counts", "posterior", "intervals", "pairs", "trace", "predictive", "graph"]
    assert min(page["widths"]) > 100 and all(page["descriptions"]) and set(page["anchors"]) == {1}
    assert all(x == "data:" or x.startswith("#") for x in page["sources"]) and page["overflow"] == 0
    command(*shlex.split(page["command"])[1:])
    np.testing.assert_array_equal(crgraph.load("again.nc")["p"], fit["p"])


def verdict_of(fit):
    fit.report("page.html", progress=False)
    return re.sub("<[^>]*>", " ", re.search('id="verdict".*?</section>', Path("page.html").read_text(), re.DOTALL)[0])


def test_a_short_run_is_not_trusted():
    assert re.search(
        "Do not rely.*too short for x.*What to do: ask", verdict_of(run(model("x ~ dnorm(0, 1)"), draws=50))
    )


def test_what_a_sampler_said_is_saved_and_counts():
    @crgraph.sampler(standalone=False)
    def idle(target, rng):
        target.propose(target.values() * np.nan)

    mcmc = crgraph.MCMC(model("x ~ dnorm(0, 1); y ~ dnorm(x, 1)", y=1))
    mcmc.add("x", idle)
    with pytest.warns(crgraph.ModelWarning, match="kept none"):
        run(mcmc, out="fit.nc")
    assert re.search("Do not rely.*kept none", verdict_of(crgraph.load("fit.nc")))


def test_a_misfit_is_in_the_verdict():
    fit = run(model("m ~ dgamma(1, 1); for (i in 1:20) { y[i] ~ dpois(m) }", y=[0, 12] * 10))
    assert re.search("does not fit the data.*the SD of y", verdict_of(fit))


def test_a_notebook_shows_things_as_html_and_text_as_text():
    subject = crgraph.Model(f"model {{ # {MARKUP}\n p ~ dunif(0, 1); y ~ dbin(p, 9) }}", {"y": 3}, name=MARKUP)
    things = [subject, mcmc := crgraph.MCMC(subject), run(mcmc), crgraph.maximize(subject, progress=False)]
    for thing, expected in zip(things, ("<svg", "conjugate", "<table", "log-likelihood"), strict=True):
        assert expected in thing._repr_html_() and "<script" not in thing._repr_html_()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("lizards", ["counts", "removals", "detection", "arrivals"]),
        ("scr_bernoulli", ["counts", "density", "detection"]),
    ],
)
def test_the_field_has_its_plots(name, figures):
    command("run", name, *["--chains", "2", "--draws", "600", "--thin", "1", "--seed", "1", "--out", "fit.nc"])
    assert not command("report", "fit.nc").stderr
    page = shown("fit.html")
    assert page["figures"][: len(figures)] == figures and min(page["widths"]) > 100
