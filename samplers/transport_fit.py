"""Fits the map of `transport` to a chain's draws. It runs in NumPy, between stretches of the warm-up."""

from contextlib import suppress

import numpy as np
from scipy import special

from crgraph.samplers import transport
from crgraph.samplers.transport import PIECES, REACH, SHAPE, SOFT_LIMIT

_ALL_PAIRS_UP_TO, _RICH_UP_TO = 8, 4  # leaders
_MOST_LINKS = 1200
_DRAWS_A_TERM = 12  # effective draws, with fewer than which only the linear terms are fitted
_LINEAR_DOUBT, _CURVED_DOUBT = 1.5, 4.0  # a weight is shrunk by this many times its variance over its square
_Z = np.linspace(-REACH, REACH, PIECES + 1)
_MIDDLES, _MASSES = (_Z[1:] + _Z[:-1]) / 2, np.diff(special.ndtr(_Z))
_SLOPE, _BEND = (np.diff(np.eye(PIECES), order, axis=0) for order in (1, 2))
_ROUGHNESS = 30.0 * _SLOPE.T @ _SLOPE + 1000.0 * _BEND.T @ _BEND
_BEYOND, _LOGIT_IN_A_MARGIN, _BENT = 1e6, 0.1, 1.5
_Z_AND_BEYOND = np.r_[-REACH - _BEYOND * (_Z[1] - _Z[0]), _Z, REACH + _BEYOND * (_Z[1] - _Z[0])]
_FINE = np.sinh(np.linspace(-7.0, 7.0, 1000))
_IN_THE_TAILS = 0.04  # the share of proposals that have some value in a tail that is heavier than the draws show


class Form:
    """The terms of the maps for some values, and where each part of such a map lies."""

    def __init__(self, width: int, leaders: int, effects: int, probabilities: np.ndarray) -> None:
        """`probabilities` lists the values that are their logits."""
        self.probabilities = probabilities
        factors, ends = [(0, 0, 0)], [1]
        for k in range(leaders):
            soft, earlier = 2 * k + 2, range(2, 2 * k + 2, 2)
            factors += [(soft - 1, 0, 0), (soft, 0, 0), (soft, soft, 0)]
            if leaders <= _ALL_PAIRS_UP_TO:
                factors += [(soft, soft, soft), *((soft, other, 0) for other in earlier)]
            if leaders <= _RICH_UP_TO:
                factors += [(soft, other, third) for other in earlier for third in (soft, other)]
            ends.append(len(factors))
        self.factors, self.ends, count = np.array(factors), np.array(ends), len(factors)
        self.width, self.leaders, self.effects, followers = width, leaders, effects, width - leaders
        first, second = self.factors.T[:2]
        linear, curved = np.flatnonzero(first % 2), np.flatnonzero(second)
        # A scale that grew as the exponential of a far value would overflow, so it takes the softened ones.
        self.of_location, self.of_scale = np.r_[0, linear, curved], np.r_[0, linear + 1, curved]
        self._shapes = [
            *((width, SHAPE), (leaders, 2), (leaders, count, 2), (count, 2, followers), (2, effects)),
            (width - effects, SHAPE),
            (min(followers * (followers - 1) // 2, _MOST_LINKS), 3),
        ]
        self._starts = np.cumsum([transport.LINK_COUNT + 1, *map(np.prod, self._shapes)])
        self.length, self.room = int(self._starts[-1]), 2 * leaders + 1 + count + 3 * followers
        self.outline = np.r_[width, leaders, effects, self._starts, self.ends, self.factors.ravel()]

    def parts(self, weights: np.ndarray) -> list[np.ndarray]:
        """Views, in the order of the outline."""
        return [
            part.reshape(shape) for part, shape in zip(np.split(weights, self._starts)[1:], self._shapes, strict=False)
        ]


def soften(x: np.ndarray) -> np.ndarray:
    return x / np.sqrt(1.0 + (x / SOFT_LIMIT) ** 2)


def effective_draws(y: np.ndarray) -> np.ndarray:
    """For each row of centred draws, as if they were an autoregression."""
    lagged = np.einsum("...i,...i", y[..., 1:], y[..., :-1]) / (np.einsum("...i,...i", y, y) + 1e-300)
    return np.maximum(y.shape[-1] * np.minimum((1.0 - lagged) / (1.0 + lagged), 1.0), 2.0)


def least_effective(y: np.ndarray) -> float:
    """The effective draws of the worst row. Longer lags show a chain that has quick moves but is slow to cross."""
    if (size := y.shape[1]) < 10:
        return 0.0
    x = soften(standardised(np.ascontiguousarray(y))[0])
    x -= x.mean(axis=1, keepdims=True)
    found, squares, lag = effective_draws(x), np.einsum("ij,ij->i", x, x) + 1e-300, 1
    while (lag := 3 * lag) * 10 < size:
        tied = np.einsum("ij,ij->i", x[:, lag:], x[:, :-lag]) / squares
        each = np.where(tied > 4 / np.sqrt(found), tied, 0.0) ** (1 / lag)
        found = np.minimum(found, size * (1 - each) / (1 + each))
    return float(np.nan_to_num(found * (squares > 1e-200)).min())


def standardised(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row, with its centre and its spread: a normal's sd, but steadier under heavy tails."""
    centres = y.mean(axis=1)
    spreads = 1.25 * np.abs(x := y - centres[:, None]).mean(axis=1)
    return x / (spreads[:, None] + 1e-300), centres, spreads


def fit(form: Form, y: np.ndarray, priors: np.ndarray) -> np.ndarray | None:
    """A map, from a row of draws for each free value, and the effects' locations and scales. None if they give none."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        return _fit(form, y, priors)
    return None


def _fit(form: Form, y: np.ndarray, priors: np.ndarray) -> np.ndarray | None:
    weights, leaders, plain = np.zeros(form.length), form.leaders, form.width - form.effects
    shapes, units, of_leaders, of_followers, centring, margins, links = form.parts(weights)
    if not (np.ptp(y, axis=1) > 0).all():
        return None
    margins[:], v = _margins(y[:plain], form.probabilities, leaders)
    if form.effects:
        centring[:] = _centring(y[plain:], *priors)
        v = np.vstack([v, _centred(y[plain:], *priors, *centring[:, :, None])])
    x, centres, spreads = standardised(v)
    if not np.isfinite(x).all():
        return None
    units[:, 0], units[:, 1] = centres[:leaders], 1.0 / spreads[:leaders]
    basis = np.ones((2 * leaders + 1, y.shape[1]))
    basis[1::2], basis[2::2] = x[:leaders], soften(x[:leaders])
    values = np.empty((form.ends[-1], y.shape[1]))
    for row, (a, b, c) in zip(values, form.factors, strict=True):
        row[:] = basis[a] if b == 0 else basis[a] * basis[b] if c == 0 else basis[a] * basis[b] * basis[c]
    products = values @ values.T / y.shape[1]
    for k, end in enumerate(form.ends[: leaders + (leaders < form.width)]):
        which = slice(k, k + 1 if k < leaders else None)
        location, log_scale, x[which] = _regress(form, values[:end], products[:end, :end], x[which], k)
        location *= spreads[which]
        location[0] += centres[which]
        log_scale[0] += np.log(spreads[which])
        if k < leaders:
            of_leaders[k, :end] = np.hstack([location, log_scale])
        else:
            of_followers[:, 0], of_followers[:, 1] = location, log_scale
    if len(links):
        found, x[leaders:] = _links(x[leaders:], len(links))
        weights[transport.LINK_COUNT], links[: len(found)] = len(found), found
    shapes[:] = _table(_knots(x, _IN_THE_TAILS))
    return weights if np.isfinite(weights).all() else None


def _centred(
    y: np.ndarray, locations: np.ndarray, scales: np.ndarray, precisions: np.ndarray, values: np.ndarray
) -> np.ndarray:
    of_prior = 1.0 / (1.0 + precisions * scales**2)
    return (y - values - of_prior * (locations - values)) / (scales * np.sqrt(of_prior))


def _centring(y: np.ndarray, locations: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For each effect, the precision and the value of the one normal observation that would best explain its draws."""
    some = slice(None, None, -(-y.shape[1] // 500))
    gaps, locations, variances = (y - locations)[:, some], locations[:, some], scales[:, some] ** 2
    precisions, least = 0.5 / y.var(axis=1, keepdims=True), 0.01 / np.median(variances, axis=1, keepdims=True)
    for _ in range(6):  # Fisher scoring on the log precision, with the value at its best
        of_data = 1.0 - 1.0 / (1.0 + precisions * variances)
        weights, shifted = precisions + 1.0 / variances, gaps + of_data * locations
        values = (weights * of_data * shifted).sum(axis=1, keepdims=True) / (weights * of_data**2).sum(
            axis=1, keepdims=True
        )
        errors, pulls = shifted - of_data * values, of_data * (1.0 - of_data) * (values - locations)
        pulls -= (
            of_data
            * (weights * of_data * pulls).sum(axis=1, keepdims=True)
            / (weights * of_data**2).sum(axis=1, keepdims=True)
        )
        scores = (0.5 * of_data * (1.0 - weights * errors**2) + weights * errors * pulls).sum(axis=1, keepdims=True)
        steps = scores / (0.5 * of_data**2 + weights * pulls**2).sum(axis=1, keepdims=True)
        found, precisions = (
            np.hstack([precisions, values]),
            np.maximum(precisions * (1.0 + np.clip(steps, -0.7, 3.0)), least),
        )
    return found.T


def _regress(
    terms: Form, values: np.ndarray, products: np.ndarray, x: np.ndarray, earlier: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights of the locations and the log scales of the rows of x, and the residuals that they leave."""
    size = x.shape[1]
    of_location, of_scale = (chosen[chosen < len(values)] for chosen in (terms.of_location, terms.of_scale))
    doubts = np.r_[0.0, np.full(earlier, _LINEAR_DOUBT), np.full(len(of_location) - earlier - 1, _CURVED_DOUBT)]
    moments = values @ x.T / size
    residuals = x - _Projection(products, of_location[: earlier + 1])(moments, 0.0).T @ values
    draws = effective_draws(residuals)
    log_scale = np.zeros((len(values), len(x)))
    curved = earlier and np.median(draws) > _DRAWS_A_TERM * len(of_location) ** 0.75
    if not curved:
        of_location, doubts = of_location[: earlier + 1], doubts[: earlier + 1]
    noise = np.outer(doubts, (residuals**2).mean(axis=1) / draws)
    location = _Projection(products, of_location)(moments, noise)
    residuals = x - location.T @ values
    log_scale[0] = np.log(np.abs(residuals).mean(axis=1) + 1e-300)
    precisions = np.exp(-log_scale[0, :, None])
    scale_of = _Projection(products, of_scale)
    for again in range(3 if curved else 0):
        # Fisher scoring, with absolute residuals as gamma variables.
        excess = np.minimum(np.abs(residuals) * precisions - 1.0, 8.0)
        noise = np.outer(np.minimum(doubts, 1.0) * _CURVED_DOUBT, 0.7 / draws)
        log_scale = scale_of(values @ excess.T / size + products @ log_scale, noise)
        precisions = np.exp(-log_scale.T @ values)
        shared = np.exp(-log_scale.mean(axis=1) @ values)
        if shared.std() < 0.1 * shared.mean():
            break
        if again < 2:  # the location matters most where the scale is small
            weighted = values * shared
            noise = np.outer(doubts, ((residuals * shared) ** 2).mean(axis=1) / draws)
            location = _Projection(weighted @ weighted.T / size, of_location)(weighted @ (x * shared).T / size, noise)
            residuals = x - location.T @ values
    residuals *= precisions
    spreads = 1.25 * np.abs(residuals).mean(axis=1) + 1e-300
    log_scale[0] += np.log(spreads * np.sqrt(1.0 + np.minimum(np.count_nonzero(location, axis=0) / draws, 1.0)))
    return location, log_scale, residuals / spreads[:, None]


class _Projection:
    """Least squares on some terms, in which what each adds to those before it is shrunk by its noise (Breiman 1995)."""

    def __init__(self, products: np.ndarray, chosen: np.ndarray) -> None:
        own = products[np.ix_(chosen, chosen)]
        factor = np.linalg.cholesky(own + np.diag(1e-10 * np.diag(own) + 1e-300))
        self._chosen, self._inverse = chosen, np.linalg.inv(factor)

    def __call__(self, moments: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
        apart = self._inverse @ moments[self._chosen]
        weights = np.zeros_like(moments)
        weights[self._chosen] = self._inverse.T @ (apart * np.maximum(1.0 - noise / (apart**2 + 1e-300), 0.0))
        return weights


def _links(residuals: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The links among the followers, from the Cholesky factor of their covariance; and what is left of each."""
    count, size = residuals.shape
    draws, covariance = np.median(effective_draws(residuals)), residuals @ residuals.T / size
    if draws < 2 * count:
        return np.zeros((0, 3)), residuals
    factor = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
    (later, earlier), own = np.tril_indices(count, -1), np.diag(factor)
    squares = (factor[later, earlier] / own[later]) ** 2 * draws + 1e-300
    # The doubt with the least risk, by Stein's estimate: high where few links are real.
    doubts = np.array([[1.0], [2.0], [4.0], [8.0], [16.0]])
    doubt = doubts[np.where(squares > doubts, 2.0 + (doubts + 2.0) * doubts / squares, squares).sum(axis=1).argmin(), 0]
    kept = np.flatnonzero(squares > max(doubt, np.sort(np.r_[0.0, squares])[-most - 1]))
    later, earlier, mixing = later[kept], earlier[kept], np.eye(count)
    mixing[later, earlier] = sizes = factor[later, earlier] / own[earlier] * (1.0 - doubt / squares[kept])
    return np.column_stack([later, earlier, sizes]), np.linalg.inv(mixing) @ residuals


def _knots(residuals: np.ndarray, in_the_tails: float = 0.0) -> np.ndarray:
    """For each row, a line through its quantiles, smoothed towards a normal's."""
    (count, size), (x, centres, spreads) = residuals.shape, standardised(residuals)
    trust = _MASSES * effective_draws(soften(x))[:, None]
    trust[trust < 0.5] = 0.0
    quantiles = np.sort(x)[:, np.minimum(special.ndtr(_Z) * size, size - 1).astype(int)]
    slopes, logs = np.diff(quantiles) / np.diff(_Z), np.zeros((count, PIECES))
    smoothers = np.linalg.inv(_ROUGHNESS + (trust[:, None] + 1e-3) * np.eye(PIECES)) * trust[:, None]
    for _ in range(5):
        logs = np.einsum("kij,kj->ki", smoothers, logs + np.minimum(slopes * np.exp(-logs) - 1.0, 3.0))
    # Where the draws run out, the tails become like those of a t with 2 degrees of freedom.
    edge = special.ndtri(in_the_tails / 2 / max(count, 3))
    logs += np.maximum(_MIDDLES**2 - edge**2, 0.0) / 4
    knots = np.c_[np.zeros(count), np.cumsum(np.exp(logs) * np.diff(_Z), axis=1)]
    knots += (quantiles - knots)[:, np.abs(_Z) <= 1.0].mean(axis=1, keepdims=True)
    return centres[:, None] + spreads[:, None] * knots


def _table(knots: np.ndarray) -> np.ndarray:
    return np.c_[knots, np.log(np.diff(knots) / np.diff(_Z))]


def _margins(y: np.ndarray, probabilities: np.ndarray, leaders: int) -> tuple[np.ndarray, np.ndarray]:
    """The margins of the rows of y, and the values that they give those from."""
    x, centres, spreads = standardised(y)
    knots = _knots(y)
    for k in probabilities:
        # Others follow the probability itself, and stop where it meets a bound, though its logit runs on.
        p = special.expit(y[k])
        lean = _LOGIT_IN_A_MARGIN * p.std()
        grid, drawn = centres[k] + spreads[k] * _FINE, p + lean * y[k]
        knots[k] = np.interp(drawn.mean() + drawn.std() * _Z, special.expit(grid) + lean * grid, grid)
    ends = np.c_[
        knots[:, :1] + _BEYOND * (knots[:, :1] - knots[:, 1:2]), knots, knots[:, -1:] + _BEYOND * np.diff(knots[:, -2:])
    ]
    v = np.array([np.interp(row, line, _Z_AND_BEYOND) for row, line in zip(y, ends, strict=True)])
    # A ridge that the terms can follow must keep its form, or the map would lose it beyond the draws.
    straight = ~(_freedom(v) < _BENT * _freedom(x)) | ~(np.diff(knots) > 0).all(axis=1)
    straight |= _off_the_curves(v, leaders) > _BENT * _off_the_curves(x, leaders)
    # Noise in the margin of a normal value would only bend its curves.
    straight |= np.abs(v - x).mean(axis=1) * np.sqrt(effective_draws(v - v.mean(axis=1, keepdims=True))) < 2.0
    knots[straight], v[straight] = (centres[:, None] + spreads[:, None] * _Z)[straight], x[straight]
    return _table(knots), v


def _freedom(x: np.ndarray) -> np.ndarray:
    """The share of each row's variance that the other rows leave unexplained."""
    return 1.0 / np.diag(np.linalg.inv(np.atleast_2d(np.corrcoef(x)) + 1e-12 * np.eye(len(x))))


def _off_the_curves(x: np.ndarray, leaders: int) -> np.ndarray:
    """The share of each row's variance that the leaders before it, and their squares, leave unexplained."""
    x, terms = x - x.mean(axis=1, keepdims=True), np.repeat(x[:leaders], 2, axis=0)
    terms[1::2] **= 2
    axes = np.linalg.qr((terms - terms.mean(axis=1, keepdims=True)).T).Q
    earlier = np.arange(axes.shape[1]) < 2 * np.arange(len(x))[:, None]
    return 1.0 - ((x @ axes) ** 2 * earlier).sum(axis=1) / (x**2).sum(axis=1)
