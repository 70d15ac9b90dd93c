"""Samplers and rules as a user writes them."""

import re
import sys

import numba
import numpy as np
import pytest
from scipy import stats

import crgraph
from crgraph.native.jit import generator_at
from support import model, run, samplers_of

TEXT = "for (i in 1:3) { rate[i] ~ dlnorm(0, 1); y[i] ~ dpois(rate[i]) }; m ~ dnorm(0, 1); w ~ dnorm(m, 1)"
SCALES = np.array([0.25, 1.5])


def walk(target, rng, scale=1.0, moves=1, logs=False):
    for _ in range(moves):
        x, before = target.values(), target.log_density()
        step = scale * rng.standard_normal(x.shape)
        after = target.propose(x * np.exp(step) if logs else x + step)  # on logs it lacks its Hastings factor
        target.accepted[:] = np.log(rng.random(target.size)) < after - before


def with_sampler(step, **settings):
    crgraph.sampler(**settings)(step)
    mcmc = crgraph.MCMC(model(TEXT, y=[0, 3, 9], w=1))
    mcmc.assign("rate", step)
    return mcmc


def test_the_harness_passes_a_right_sampler_and_names_where_a_wrong_one_fails():
    crgraph.sampler(walk)
    assert crgraph.check_sampler("walk", scale=1.5, moves=2).count("Passed") == 4
    crgraph.sampler("on_logs", obstacle=lambda nodes: None if (nodes.lower == 0).all() else "not positive")(walk)
    with pytest.raises(crgraph.WrongPosterior, match=r"on_logs fails on a plate of positive nodes: P\(rate.*should be"):
        crgraph.check_sampler("on_logs", logs=True)


def test_the_harness_fails_a_sampler_that_never_moves():
    crgraph.sampler("idle")(lambda target, rng: target.set_values(target.values()))
    with pytest.raises(crgraph.WrongPosterior, match="mixes too slowly"):
        crgraph.check_sampler("idle", draws=100)


@pytest.mark.parametrize("name", ["slice", "conjugate", "binary", "pairwise"])
def test_the_built_in_samplers_pass_the_public_harness(name):
    assert "keeps the joint prior" in crgraph.check_sampler(name, draws=20_000)


def test_a_debugger_sees_each_line_and_the_draws_are_the_same():
    mcmc, seen = with_sampler(walk), set()
    compiled = run(mcmc, chains=2, warmup=5, draws=20, thin=2)

    def trace(frame, event, _):
        seen.update([frame.f_lineno] if frame.f_code is walk.__code__ else [])
        return trace if frame.f_code is walk.__code__ else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        stepped = run(mcmc, chains=2, warmup=5, draws=20, thin=2, debug=True)
    finally:
        sys.settrace(before)
    assert len(seen) == 6
    for name in compiled:
        np.testing.assert_allclose(stepped[name], compiled[name], rtol=1e-12)


def test_acceptance_rate_and_time():
    mcmc = with_sampler(walk)
    mcmc.assign("m", "walk", scale=2.0)
    mcmc.assign("rate", "slice")
    table = run(mcmc, chains=2, draws=20_000).samplers().set_index("sampler")
    assert table.acceptance["walk"] == pytest.approx(2 / np.pi * np.arctan(2 * 0.5**0.5 / 2), abs=0.012)
    assert np.isnan(table.acceptance["slice"]) and table.time.sum() == pytest.approx(1) and (table.time > 0).all()


def test_warns_of_a_sampler_that_keeps_nothing():
    mcmc = with_sampler(walk)
    mcmc.assign("m", "walk", scale=1e12)
    stuck = pytest.warns(crgraph.ModelWarning, match="never moved m")
    with stuck, pytest.warns(crgraph.ModelWarning, match="walk kept none of its 5,000 proposals for m"):
        run(mcmc, monitor="rate")


def test_a_joint_sampler_with_memory():
    @crgraph.sampler(joint=True, memory=lambda nodes: [len(nodes)])
    def one_at_a_time(target, rng):
        for k in range(int(target.memory[0, 0])):
            x, before = target.values(), target.log_density()[0]
            x[0, k] += rng.normal()
            target.accepted[0] = np.log(rng.random()) < target.propose(x)[0] - before

    assert crgraph.check_sampler(one_at_a_time).count("Passed") == 4


@pytest.mark.parametrize("debug", [False, True])
def test_a_joint_unit_is_in_the_order_named_and_can_read_other_nodes(debug):
    @crgraph.sampler(joint=True)
    def copy(target, rng, source="y", other="m"):
        x, spare = target.values(), target.values()
        spare[:] = -1.0
        x[0, 0], x[0, 1:] = other[0] + 1, source[target.indices[0, 1:]] + 0.5
        target.set_values(x)

    mcmc = crgraph.MCMC(model(TEXT, y=[0, 3, 9], w=1))
    mcmc.assign("m,rate[3],rate[1]", copy)
    with pytest.warns(crgraph.ModelWarning, match="never moved"):
        fit = run(mcmc, warmup=0, draws=30, inits={"m": 0}, debug=debug)
    assert [fit[name][0, -1] for name in ("m", "rate[1]", "rate[3]")] == [30, 0.5, 9.5]
    mcmc.assign("m", copy, source="yy")
    with pytest.raises(crgraph.ModelError, match="did you mean 'y'"):
        run(mcmc)


def test_a_default_may_be_one_of_numpys_numbers():
    def constant(target, rng, value=SCALES[0]):
        target.set_values(np.full((target.size, 1), value))

    with pytest.warns(crgraph.ModelWarning, match="never moved"):
        fit = run(with_sampler(constant), warmup=0, draws=30, debug=True)
    assert (fit["rate"] == 0.25).all()


@pytest.mark.long
def test_a_step_draws_what_numpy_would_from_the_chains_generator():
    def draws(rng):
        return [rng.random(), rng.standard_normal(), rng.standard_gamma(0.3), float(rng.integers(0, 7))]

    compiled, rng, twin = numba.njit(draws), np.random.default_rng(3), np.random.default_rng(3)
    at_address = numba.njit(lambda address: compiled(generator_at(address)))
    found = [at_address(rng.bit_generator.ctypes.bit_generator.value) for _ in range(200)]
    np.testing.assert_allclose(found, [draws(twin) for _ in range(200)], rtol=1e-12)


def sets_a_negative_rate(target, rng):
    target.set_values(-target.values())


def accepts_anything(target, rng):
    target.propose(-target.values())
    target.accepted[:] = True


@numba.njit
def third(x):
    return x[3, 0]


def overruns_in_a_helper(target, rng):
    target.set_values(target.values() + abs(third(target.values())))


@pytest.mark.parametrize(
    ("step", "message"),
    [(sets_a_negative_rate, "does not allow"), (accepts_anything, "is -inf"), (overruns_in_a_helper, "IndexError")],
)
def test_a_sampler_cannot_spoil_the_state_in_silence(step, message):
    with pytest.raises(crgraph.ModelError, match=message):
        run(with_sampler(step))


def test_a_rule_outranks_the_built_in_ones_where_its_sampler_fits():
    crgraph.sampler(walk)

    @crgraph.rule("walk", priority=99)
    def where_there_are_counts_below(free):
        for nodes in free.by_statement():
            if nodes.children().distribution == "dpois":
                yield nodes, f"{len(nodes)} rates above {nodes.children()}", {"scale": 0.5}

    mcmc = crgraph.MCMC(model(TEXT + "; k ~ dpois(3); v ~ dpois(k + 1)", y=[0, 3, 9], w=1, v=2))
    assert samplers_of(mcmc) == {"rate": {"walk"}, "m": {"conjugate"}, "k": {"slice"}}
    assert "3 rates above y[1:3]" in repr(mcmc)


def helper(x):
    return x


def calls_plain_python(target, rng):
    target.set_values(helper(target.values()))  # here


def misspells(target, rng):
    x = target.values()
    target.propse(x)  # here


def indexes_by_a_float(target, rng):
    x = target.values()
    x[rng.random() * 3, 0] = 1.0  # here


def calls_scipy(target, rng):
    x = target.values()
    x[0, 0] = stats.norm.rvs()  # here


def forgets_a_name(target, rng):
    target.set_values(unknown)  # noqa: F821  # here


def stops_for_a_debugger(target, rng):
    breakpoint()  # here


def returns_its_choice(target, rng):
    return target.propose(target.values()) > 0  # here


@pytest.mark.parametrize(
    ("step", "hint"),
    [
        (stops_for_a_debugger, "--debug"),
        (returns_its_choice, "returns nothing"),
        (calls_plain_python, "put @numba.njit above the definition of helper"),
        (misspells, "did you mean 'propose'"),
        (indexes_by_a_float, r"wrap it in int\(\)"),
        (calls_scipy, "cannot call SciPy"),
        (forgets_a_name, "define or import unknown"),
    ],
)
def test_a_typing_error_is_the_users_own_line_and_a_hint(step, hint):
    with pytest.raises(crgraph.ModelError) as caught:
        run(with_sampler(step))
    text = str(caught.value)
    assert re.search(rf"(?s)test_samplers.py:\d+.*{step.__name__} cannot be compiled.*# here.*Fix: .*{hint}", text), (
        text
    )
    assert len(text.splitlines()) == 4


def test_an_index_out_of_bounds_is_caught():
    def overruns(target, rng):
        target.values()[target.size, 0] = 0.0

    with pytest.raises(crgraph.ModelError, match=r"(?s)the sampler overruns raised IndexError.*--debug"):
        run(with_sampler(overruns))


@pytest.mark.parametrize(
    ("register", "message"),
    [
        (lambda: crgraph.sampler("slice")(walk), "there is a built-in sampler called 'slice'"),
        (lambda: crgraph.sampler("s")(lambda target: None), "takes a target and a generator"),
        (lambda: crgraph.sampler("s")(lambda target, rng, scale: None), "'scale' needs a default"),
        (lambda: crgraph.sampler("s")(lambda target, rng, how=None: None), "a number, True or False"),
        (lambda: crgraph.sampler("s")(lambda target, rng, scales=SCALES: None), "a number, True or False"),
        (lambda: crgraph.sampler("s")(print), "must be a Python function"),
        (lambda: crgraph.rule("wlak", 1), "no sampler called 'wlak'"),
        (lambda: (crgraph.rule("slice", 99)(lambda free: ["a reason"]), with_sampler(walk)), "must yield some nodes"),
        (lambda: with_sampler(walk).assign("m", walk, moves=0.5), "must be a whole number"),
        (lambda: with_sampler(walk, discrete=True), "is continuous"),
    ],
)
def test_faults(register, message):
    with pytest.raises(crgraph.ModelError, match=message):
        register()


def note_the_order(target, rng):
    x = target.values()
    if x.shape[1] != 2 or (x[:, 0] < 5).any() or (x[:, 1] > 1).any():
        raise ValueError("wrong unit")
    target.set_values(x)


PAIRS = "for (i in 1:3) { p[i] ~ dunif(0, 1); a[i] ~ dunif(5, 6); y[i] ~ dnorm(a[i] * p[i], 1) }"


@pytest.mark.parametrize("by_rule", [False, True])
def test_a_joint_sampler_can_have_a_unit_for_each_individual_in_the_order_named(by_rule):
    crgraph.sampler(joint=True, standalone=False)(note_the_order)

    def pairs(free):
        p, a = sorted(free.by_statement(), key=str, reverse=True)
        yield a | p, "a pair", {"separate": True}

    if by_rule:
        crgraph.rule("note_the_order", 1, extra=True)(pairs)
    mcmc = crgraph.MCMC(model(PAIRS, y=[1, 2, 3]))
    if not by_rule:
        mcmc.add("a,p", "note_the_order", separate=True)
    assert "note_the_order" in list(run(mcmc, draws=20_000, debug=True).samplers().sampler)
    mcmc.add("a,p", "note_the_order")
    assert "one unit of 6 nodes: a, p" in repr(mcmc)


def test_a_sampler_that_does_nothing_gets_a_warning_and_fails_its_check():
    @crgraph.sampler
    def timid(target, rng):
        if target.values()[0, 0] < 0:
            target.set_values(target.values())

    mcmc = crgraph.MCMC(model(TEXT, y=[0, 3, 9], w=1))
    mcmc.add("rate", timid)
    with pytest.warns(crgraph.ModelWarning, match=r"timid never proposed or set a value of rate\[1:3\]"):
        run(mcmc)
    with pytest.raises(crgraph.WrongPosterior, match="timid never moved"):
        crgraph.check_mcmc(mcmc, draws=1000)
