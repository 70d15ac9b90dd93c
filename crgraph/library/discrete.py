"""Distributions of counts and categories, the priors on a population's size among them."""

from crgraph.library.algebra import (
    Array,
    betaln,
    branch,
    clip,
    floor,
    lgamma,
    log,
    log1mexp,
    log1p,
    log_choose,
    smaller,
    unless_nan,
    where,
)
from crgraph.library.distribution import Tails, define
from crgraph.library.expression import INFINITY, MINUS_INFINITY, Expr
from crgraph.library.incomplete import beta_tails, gamma_tails
from crgraph.library.signature import COUNT, NON_NEGATIVE, POSITIVE, PROBABILITY, WHOLE, Condition, Domain, Parameter

_PROBABILITY = Parameter("prob", PROBABILITY, spellings={"p": None})
_SUCCESS = Parameter("prob", Domain("must be above 0 and at most 1", lambda p: [p > 0, p <= 1]), spellings={"p": None})
SIZE = Parameter("size", COUNT, spellings={"n": None})
WEIGHTS = Parameter("prob", NON_NEGATIVE, shape=("K",), spellings={"p": None})


def some_weight(weights: Array, name: str = "prob") -> Condition:
    return Condition(weights.fold("sum") > 0, f"the sum of {name}", "must be positive", weights.fold("sum"))


BERNOULLI = define(
    "dbern",
    (_PROBABILITY,),
    lambda x, p: x * log(p) + (1 - x) * log1p(-p),
    lambda p: (0, 1),
    discrete=True,
    tails=lambda x, p: Tails(log1p(-p), log(p)),
    draw=lambda random, p: unless_nan(random.uniform() < p, p),
    note="0 or 1",
)

BINOMIAL = define(
    "dbin",
    (_PROBABILITY, SIZE),
    lambda x, p, n: log_choose(n, x) + x * log(p) + (n - x) * log1p(-p),
    lambda p, n: (0, n),
    discrete=True,
    tails=lambda x, p, n: beta_tails(1 - p, p, n - x, x + 1),
    draw=lambda random, p, n: random.binomial(n, p),
    orderings=lambda x, p, n: log_choose(n, x),
    aliases=("dbinom",),
    note="binomial",
)

POISSON = define(
    "dpois",
    (Parameter("lambda", NON_NEGATIVE),),
    lambda x, mean: x * log(mean) - mean - lgamma(x + 1),
    lambda mean: (0, INFINITY),
    discrete=True,
    tails=lambda x, mean: gamma_tails(mean, x + 1).flipped(),
    draw=lambda random, mean: random.poisson(mean),
    note="Poisson",
)


def _negative_binomial_log_density(x: Expr, p: Expr, r: Expr) -> Expr:
    # A size of 0 is the point mass at 0.
    ways = branch(x > 0, where(r > 0, lgamma(x + r) - lgamma(r) - lgamma(x + 1), MINUS_INFINITY), 0)
    return ways + r * log(p) + x * log1p(-p)


def _negative_binomial_tails(x: Expr, p: Expr, r: Expr) -> Tails:
    """For a size of 0, not every SciPy's betainc gives a number."""
    below, above = beta_tails(p, 1 - p, r, x + 1)
    return Tails(where(r > 0, below, 0), where(r > 0, above, MINUS_INFINITY))


NEGATIVE_BINOMIAL = define(
    "dnegbin",
    (
        _SUCCESS,
        Parameter("size", NON_NEGATIVE, spellings={"r": None}),
    ),
    _negative_binomial_log_density,
    lambda p, r: (0, INFINITY),
    discrete=True,
    tails=_negative_binomial_tails,
    draw=lambda random, p, r: random.poisson(random.gamma(r) * (1 - p) / p),
    aliases=("dnbinom",),
    note="negative binomial, with mean size (1 - prob) / prob",
)


def _geometric(name: str, least: int, note: str, aliases: tuple[str, ...] = ()) -> None:
    define(
        name,
        (_SUCCESS,),
        lambda x, p: log(p) + (x - least) * log1p(-p),
        lambda p: (least, INFINITY),
        discrete=True,
        tails=lambda x, p: Tails(log1mexp((x - least + 1) * log1p(-p)), (x - least + 1) * log1p(-p)),
        draw=lambda random, p: least + floor(log1p(-random.uniform()) / log1p(-p)),
        aliases=aliases,
        note=note,
    )


_geometric("dgeom", 1, "the trials up to and including the first success, from 1 as in OpenBUGS", ("dgeom1",))
_geometric("dgeom0", 0, "the failures before the first success, from 0 as R's `dgeom` is")

CATEGORICAL = define(
    "dcat",
    (WEIGHTS,),
    lambda x, p: log(p[clip(floor(x), 1, p.size)]) - log(p.fold("sum")),
    lambda p: (1, p.size),
    discrete=True,
    draw=lambda random, p: random.category(p),
    requires=lambda p: [some_weight(p)],
    note="a category from 1 up; the weights need not sum to 1",
)

DISCRETE_UNIFORM = define(
    "ddiscunif",
    (Parameter("min", WHOLE), Parameter("max", WHOLE)),
    lambda x, a, b: -log(b - a + 1),
    lambda a, b: (a, b),
    discrete=True,
    tails=lambda x, a, b: Tails(log((x - a + 1) / (b - a + 1)), log((b - x) / (b - a + 1))),
    draw=lambda random, a, b: smaller(a + floor(random.uniform() * (b - a + 1)), b),
    requires=lambda a, b: [Condition(a <= b, "min", "must not exceed max", a)],
    note="uniform on whole numbers, both ends included",
)

define(
    "dbetabin",
    (Parameter("shape1", POSITIVE), Parameter("shape2", POSITIVE), SIZE),
    lambda x, a, b, n: log_choose(n, x) + betaln(x + a, n - x + b) - betaln(a, b),
    lambda a, b, n: (0, n),
    discrete=True,
    draw=lambda random, a, b, n: random.binomial(n, random.beta(a, b)),
    orderings=lambda x, a, b, n: log_choose(n, x),
    aliases=("dbetabinom",),
    note="beta-binomial",
)

JEFFREYS = define(
    "djeffreys",
    (),
    lambda x: -log(x),
    lambda: (1, INFINITY),
    discrete=True,
    normalised=False,
    note="1 / N for N ≥ 1. It is not normalised, so any bounds must be fixed",
)

POWER_LAW = define(
    "dpowerlaw",
    (Parameter("c", NON_NEGATIVE),),
    lambda x, c: -c * log(x),
    lambda c: (1, INFINITY),
    discrete=True,
    normalised=False,
    note="N^-c for N ≥ 1. It is not normalised, so c and any bounds must be fixed",
)
