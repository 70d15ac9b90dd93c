"""Ordered classes: which interval between some cut points holds a latent variable."""

from crgraph.library.algebra import Array, Random, as_array, clip, floor, total, unless_nan, where
from crgraph.library.continuous import LOGISTIC, NORMAL
from crgraph.library.distribution import Distribution, Law, Tails, define
from crgraph.library.expression import INFINITY, MINUS_INFINITY, ONE, Expr
from crgraph.library.ordering import increasing
from crgraph.library.signature import Parameter


def _upper_end(x: Expr, cuts: Array) -> Expr:
    return where(x < 1, MINUS_INFINITY, where(x > cuts.size, INFINITY, cuts[clip(floor(x), 1, cuts.size)]))


def _ordered(name: str, latent: Distribution) -> None:
    def log_density(x: Expr, mu: Expr, cuts: Array) -> Expr:
        return Law(latent, (mu, ONE), _upper_end(x - 1, cuts), _upper_end(x, cuts)).log_mass

    def tails(x: Expr, mu: Expr, cuts: Array) -> Tails:
        return Law(latent, (mu, ONE)).tails(_upper_end(x, cuts))

    def draw(random: Random, mu: Expr, cuts: Array) -> Expr:
        value = as_array(Law(latent, (mu, ONE)).draw(random)).element
        return unless_nan(1 + total(cuts.size, lambda k: cuts[k] < value), value)

    define(
        name,
        (Parameter("mu"), Parameter("c", shape=("K",))),
        log_density,
        lambda mu, cuts: (1, cuts.size + 1),
        discrete=True,
        tails=tails,
        draw=draw,
        requires=lambda mu, cuts: [increasing(cuts, "c")],
        note=f"1, plus how many of the cut points c lie below a `{latent.name}(mu, 1)`",
    )


_ordered("dordered.logit", LOGISTIC)
_ordered("dordered.probit", NORMAL)
