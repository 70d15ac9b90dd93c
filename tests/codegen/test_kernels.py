"""Generated code against the interpreter."""

import re

import numba
import numpy as np
import pytest
from scipy import special

import crgraph
from crgraph.codegen.blanket import Blanket
from crgraph.codegen.kernel import Kernel
from crgraph.codegen.memory import Memory
from crgraph.codegen.runtime import KERNEL
from crgraph.graph.state import log_densities, update
from crgraph.mcmc.chain import Chain
from crgraph.mcmc.engine import Engine
from crgraph.mcmc.initial import start_of
from support import interpreted_density, model, once, run
from support.harness import check_exact
from support.oracles import check_blankets
from support.zoo import ZOO, occupancy, spatial

each_model = pytest.mark.parametrize("make", ZOO, ids=lambda make: make.__name__)


def built(make, size=40):
    return make(np.random.default_rng(size), size)


def engine_of(subject, no_rewrite=False):
    mcmc = crgraph.MCMC(subject, no_rewrite=no_rewrite)
    return mcmc._setup.plan, Engine(
        mcmc._setup.plan.graph, mcmc._setup.plan.assignments, mcmc._setup.monitors(None, {})[1], {}
    )


@each_model
def test_joint_density(make):
    subject = built(make)
    unknowns = {d.variable.name for d in subject._graph.declarations if d.stochastic and not d.observed.all()}
    fit = run(subject, chains=3, warmup=5, draws=1, monitor=sorted(unknowns))
    for chain in range(3):
        values = {name: fit[name][chain, 0] for name in unknowns}
        assert np.isfinite(expected := interpreted_density(subject, values))
        assert subject.log_density(values) == pytest.approx(expected, rel=1e-10)


@each_model
def test_each_blanket_changes_as_the_joint_density_does(make):
    check_blankets(built(make))


@each_model
def test_stored_nodes_are_current_after_sampling(make):
    plan, engine = engine_of(built(make))
    rng = np.random.default_rng(1)
    first = start_of(plan, {}, rng)
    chain = Chain(engine, first, rng, warmup=100, thin=1)
    chain.advance(150, np.empty((50, len(engine.monitored))))
    found = first | chain.state
    expected = {variable: values.copy() for variable, values in found.items()}
    update(plan.graph, expected, plan.graph.live)
    assert np.isfinite(log_densities(plan.graph, expected)[plan.graph.live]).all()
    for variable in expected:
        np.testing.assert_allclose(found[variable], expected[variable], rtol=1e-9, err_msg=variable.name)


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("chance", ["0.6 * w * v", "w * (0.6 * v)", "w * ilogit(v)", "0.2 * w + 0.5 * (1 - w) * v"])
def test_an_indicator_above_unknown_indicators(chance, rows):
    """What is constant once w is known still counts when w is what moves."""
    text = f"""w ~ dbern(0.5); v ~ dbern(0.5)
    for (i in 1:{rows}) {{ z[i] ~ dbern(({chance}) / {rows}); y[i] ~ dbern(0.9 * z[i]) }}"""
    formula = compile(chance, "chance", "eval")
    check_exact(
        run(crgraph.MCMC(model(text, y=np.zeros(rows)), no_rewrite=True), draws=20_000, monitor="w,v"),
        {"w": np.arange(2), "v": np.arange(2)},
        lambda w, v: rows * np.log1p(-0.9 * eval(formula, {"w": w, "v": v, "ilogit": special.expit}) / rows),
    )


def test_more_data_need_no_new_code():
    def sources(size):
        _, engine = engine_of(built(spatial, size))
        return [plan.kernel.source for plan in engine.plans] + [engine.forward.source]

    assert sources(100) == sources(1000)


def test_a_row_is_skipped_when_its_indicator_is_zero_and_invariants_are_hoisted():
    text = """r ~ dexp(1)
    for (i in 1:9) { z[i] ~ dbern(0.5); for (j in 1:50) { y[i, j] ~ dbern(z[i] * exp(-sqrt(r) * j)) } }"""
    _, engine = engine_of(model(text, y=np.zeros((9, 50))), no_rewrite=True)
    lines = engine.plans[0].kernel.source.splitlines()
    root, skip, loop = (
        next(k for k, line in enumerate(lines) if x in line) for x in ("sqrt(", "  if t", "range(runs[")
    )
    assert root < skip < loop


@pytest.mark.parametrize("make", [spatial, occupancy])
def test_every_log_in_a_long_loop_uses_vector_instructions(make):
    graph, memory = crgraph.MCMC(built(make, 400))._setup.plan.graph, Memory()
    blanket = Blanket(graph, np.flatnonzero(graph.latent & graph.live)[None])
    kernels = [Kernel([x], 1, 1, memory) for x in blanket.updates() + blanket.densities() if len(x.loops) > 100]
    hot = [x.source for x in kernels if re.search(r"range\(runs\[.*\blog(1p)?\(", x.source, re.DOTALL)]
    assert hot
    for source in hot:
        exec(source.replace("@internal", ""), names := {})
        kernel = numba.njit(KERNEL, error_model="numpy", no_cpython_wrapper=True)(names["kernel"])
        assert re.search(r"fdiv[ a-z]* <\d+ x double>", kernel.inspect_llvm(KERNEL.args))


def test_an_index_proposed_outside_its_array_is_rejected():
    subject = model("k ~ dpois(3); y ~ dnorm(step(mu[k]), 1)", mu=[1, 1, 1], y=0)
    assert [np.isfinite(subject.log_density({"k": k})) for k in (0, 1, 3, 4, 1e15)] == [False, True, True, False, False]
    assert set(np.unique(run(subject)["k"])) == {1, 2, 3}


def test_so_is_one_outside_a_computed_table():
    subject = model("x ~ dflat(); k ~ dpois(1); y ~ dnorm(sort(x * mu[])[k + 2], 1)", mu=[3, 1, 2], y=3)
    assert subject.log_density({"x": 1, "k": 1}) == pytest.approx(-1 - 0.5 * np.log(2 * np.pi))
    assert [subject.log_density({"x": 1, "k": k}) for k in (2, -3, -1e12)] == [-np.inf] * 3


@pytest.mark.parametrize("index", ["2 * z", "z * g[j]", "ifelse(k >= 0, g[j] + 1 - j, 1)"])
def test_an_index_is_still_checked_where_the_compiler_knows_its_value(index):
    text = f"a ~ dflat(); k ~ dpois(1); z ~ dbern(0.5); for (j in 1:3) y[j] ~ dnorm(z * exp(a * j) + mu[{index}], 1)"
    subject = model(text, mu=[0, 0], y=[1, 1, 1], **({"g": [2, 2, 2]} if "g" in index else {}))
    assert subject.log_density({"a": 0, "k": 0, "z": 0}) == -np.inf
    if "z" in index:
        assert subject.log_density({"a": 0, "k": 0, "z": 1}) == pytest.approx(np.log(0.5) - 1 - 1.5 * np.log(2 * np.pi))


def test_a_draw_that_fails_is_not_hidden_by_what_reads_it():
    text = """x ~ dunif(-1, 1); k ~ dpois(x); z ~ dbern(x)
    bad[1] <- step(k - 1); bad[2] <- ifelse(z, 1, 2); bad[3] <- z * exp(x); bad[4] <- mu[k + 1 - k]
    above <- k > 1; bad[5] <- above == 1
    coin ~ dbern(ilogit(log(x))); class ~ dordered.logit(log(x), mu[]); unused <- step(x) * k"""
    with pytest.warns(crgraph.ModelWarning, match="not a number"):
        fit = run(model(text, mu=[1, 2]), warmup=0, draws=50, monitor="x,bad,coin,class,unused")
    failed = fit["x"][0] < 0
    assert 0 < failed.sum() < 50
    for draws in (*fit["bad"][0].T, fit["coin"][0], fit["class"][0]):
        np.testing.assert_array_equal(np.isnan(draws), failed)
    assert (fit["unused"][0, failed] == 0).all()


def test_no_name_reaches_the_source():
    subject = model("lambda ~ dbern(1); None <- lambda + 1; a.b <- None * 2; a_b <- a.b + state; math <- a_b", state=3)
    assert once(subject, "a.b", "a_b", "math") == {"a.b": 4, "a_b": 7, "math": 7}
    assert "lambda" not in engine_of(subject)[1].forward.source


def test_a_step_has_room_for_statistics_that_are_all_zero():
    mcmc = crgraph.MCMC(model("p ~ dunif(0, 1)"))
    mcmc.assign("p", "conjugate")
    setup = mcmc._setup
    assert [plan.kernel.rows for plan in setup.engine(setup.plan.graph, {}).plans] == [2]
