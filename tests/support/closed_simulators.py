"""Simulators for the bundled models, in plain NumPy and with no use of the package.

Each takes a generator and returns data for its model, ready for JSON, and the true values of the monitored nodes. It
simulates the whole population and then drops the animals that were never seen. Where a bundled model's data are
simulated, they are what its simulator gives for `default_rng(1)`.
"""

from functools import partial

import numpy as np


def _expit(x):
    return 1 / (1 + np.exp(-x))


def _elements(name, values):
    return {f"{name}[{k}]": value for k, value in enumerate(values, start=1)}


def _grid(xs, ys):
    return np.array([(x, y) for x in xs for y in ys])


def _squared_distances(points, others):
    return ((points[:, None] - others) ** 2).sum(axis=-1)


def _heterogeneous_counts(rng, *, size, alpha, sigma, occasions, bound):
    counts = rng.binomial(occasions, _expit(rng.normal(alpha, sigma, size)))
    seen = np.sort(counts[counts > 0])
    data = {"n": len(seen), "T": occasions, "M": bound, "y": seen.tolist()}
    return data, {"N": size, "alpha": alpha, "sigma": sigma}


def hares(rng, bound=1000):
    return _heterogeneous_counts(rng, size=120, alpha=-0.9, sigma=0.9, occasions=6, bound=bound)


def golf_tees(rng):
    return _heterogeneous_counts(rng, size=250, alpha=-1.5, sigma=2.0, occasions=8, bound=1000)


def gibbons(rng, bound=1000):
    size, sigma = 200, 1.0
    posts = np.array([[-0.5, 0], [0, 0], [0.5, 0]])
    centres = rng.uniform([-3.5, -3], [3.5, 3], (size, 2))
    heard = rng.binomial(1, np.exp(-_squared_distances(centres, posts) / (2 * sigma**2)))
    heard = heard[heard.any(axis=1)]
    data = {"n": len(heard), "J": 3, "M": bound, "posts": posts.tolist(), "xlim": [-3.5, 3.5], "ylim": [-3, 3]}
    return data | {"across": 70, "down": 60, "y": heard.tolist()}, {"N": size, "sigma": sigma}


def _variant(simulate, *unused, **options):
    """The same simulation, less the data that another wording of the model does not use."""

    def simulate_variant(rng):
        data, truth = simulate(rng, **options)
        return {name: value for name, value in data.items() if name not in unused}, truth

    return simulate_variant


def _histories(rng, *, time, behaviour):
    """Model Mh with an effect of the occasion, of having been caught before, or of both."""
    size, occasions, alpha, sigma = 200, 8, -1.0, 0.8
    day = [0, 0.4, -0.5, 0.2, 0.6, -0.3, 0, -0.6] if time else [0] * occasions
    response = 0.7 if behaviour else 0
    logits = rng.normal(alpha, sigma, size)
    caught = np.zeros((size, occasions), int)
    for t in range(occasions):
        caught[:, t] = rng.binomial(1, _expit(logits + day[t] + response * caught.any(axis=1)))
    caught = caught[caught.any(axis=1)]
    truth = {"N": size, "alpha": alpha, "sigma": sigma}
    if behaviour:
        truth["response"] = response
    if time:
        truth |= {f"day[{t + 1}]": day[t] for t in range(1, occasions)}
    return {"n": len(caught), "T": occasions, "M": 1000, "y": caught.tolist()}, truth


def mt(rng):
    size, p = 120, [0.25, 0.35, 0.15, 0.3, 0.2]
    caught = rng.binomial(1, p, (size, len(p)))
    caught = caught[caught.any(axis=1)]
    return {"n": len(caught), "T": len(p), "y": caught.tolist()}, {"N": size, **_elements("p", p)}


def covariate(rng):
    size, occasions, beta, mean, sd = 200, 5, [-1.0, 0.8], 30.0, 5.0
    mass = rng.normal(mean, sd, size).round(1)
    counts = rng.binomial(occasions, _expit(beta[0] + beta[1] * (mass - 30) / 5))
    seen = counts > 0
    data = {"n": int(seen.sum()), "T": occasions, "M": 1000, "y": counts[seen].tolist(), "mass": mass[seen].tolist()}
    return data, {"N": size, **_elements("beta", beta), "mean.mass": mean, "sd.mass": sd}


def mixture(rng):
    size, occasions, shy, p = 300, 10, 0.6, [0.15, 0.55]
    counts = rng.binomial(occasions, np.where(rng.random(size) < shy, *p))
    seen = np.sort(counts[counts > 0])
    return {"n": len(seen), "T": occasions, "M": 1500, "y": seen.tolist()}, {"N": size, "shy": shy, **_elements("p", p)}


def _detected(rng, distances, sigma):
    return distances[rng.random(len(distances)) < np.exp(-(distances**2) / (2 * sigma**2))].round(1).tolist()


def line_transect(rng):
    size, sigma, width, effort = 240, 40.0, 100, 20
    distances = _detected(rng, np.abs(rng.uniform(-width, width, size)), sigma)
    data = {"n": len(distances), "width": width, "effort": effort, "distance": distances}
    return data, {"N": size, "density": size / (2 * width / 1000 * effort), "sigma": sigma}


def point_transect(rng):
    size, sigma, radius, points = 400, 40.0, 100, 50
    distances = np.hypot(*rng.uniform(-radius, radius, (2, 3 * size)))  # in a square, then cut down to its circle
    distances = _detected(rng, distances[distances < radius][:size], sigma)
    data = {"n": len(distances), "radius": radius, "points": points, "distance": distances}
    return data, {"N": size, "density": size / (points * np.pi * radius**2 / 10000), "sigma": sigma}


def habitat(rng):
    size, beta, rate, sigma, nights, side = 150, 0.8, 0.03, 0.6, 30, 0.5
    cells = _grid(*[np.arange(side / 2, 8, side)] * 2)
    cells = cells[np.hypot(*(cells - [8, 0]).T) > 3]  # a lake fills one corner
    forest = np.sin(0.9 * cells[:, 0]) + np.cos(0.7 * cells[:, 1])
    forest = ((forest - forest.mean()) / forest.std()).round(2)
    cameras = _grid(*[np.arange(2.0, 7)] * 2)
    cameras = cameras[np.hypot(*(cameras - [8, 0]).T) > 3]
    weights = np.exp(beta * forest)
    centres = rng.choice(cells, size, p=weights / weights.sum()) + rng.uniform(-side / 2, side / 2, (size, 2))
    photos = rng.poisson(nights * rate * np.exp(-_squared_distances(centres, cameras) / (2 * sigma**2)))
    photos = photos[photos.any(axis=1)]
    data = {"n": len(photos), "J": len(cameras), "G": len(cells), "nights": nights, "cell.area": side**2}
    data |= {"cameras": cameras.tolist(), "mask": cells.tolist(), "forest": forest.tolist(), "y": photos.tolist()}
    return data, {"N": size, "density": size / (len(cells) * side**2), "beta": beta, "rate": rate, "sigma": sigma}


def stopover(rng):
    size, p, beta = 400, 0.4, [1.8, -0.5]
    arrival = [0.1, 0.2, 0.25, 0.2, 0.12, 0.07, 0.03, 0.02, 0.01]
    occasions = len(arrival)
    stay = _expit(beta[0] + beta[1] * np.arange(occasions))  # by the days since arrival
    caught = np.zeros((size, occasions), int)
    for bird, arrived in enumerate(rng.choice(occasions, size, p=arrival)):
        for t in range(arrived, occasions):
            caught[bird, t] = rng.random() < p
            if rng.random() > stay[t - arrived]:
                break
    caught = caught[caught.any(axis=1)]
    still_there = np.cumprod([1, *stay])
    duration = sum(share * still_there[: occasions - t].sum() for t, share in enumerate(arrival))
    truth = {"N": size, "duration": float(duration), "p": p, **_elements("beta", beta), **_elements("arrival", arrival)}
    return {"n": len(caught), "T": occasions, "M": 2000, "y": caught.tolist()}, truth


def cjs(rng):
    survival, recapture, occasions = 0.6, 0.45, 6
    age = np.arange(occasions) - rng.integers(occasions, size=(240, 1))
    alive = (age >= 0) & (age < rng.geometric(1 - survival, (len(age), 1)))
    y = ((age == 0) | (alive & (rng.random(age.shape) < recapture))).astype(int)
    return {"n": len(y), "T": occasions, "y": y.tolist()}, {"survival": survival, "recapture": recapture}


def cjs_covariate(rng):
    """Voles join over three occasions. Those first caught on the last occasion say nothing, and are dropped too."""
    size, occasions, beta, gamma, growth, sigma = 235, 4, [1.2, 0.7], [0.9, 0.4], [1.5, -0.5, -2.0], 4.0
    histories, masses = [], []
    for joined in rng.choice(3, size, p=[0.5, 0.25, 0.25]):
        history, recorded, mass = [0] * occasions, [None] * occasions, rng.normal(40, 8)
        for t in range(joined, occasions):
            if rng.random() < _expit(gamma[0] + gamma[1] * (mass - 40) / 10):
                history[t], recorded[t] = 1, round(mass, 1)
            if t == occasions - 1 or rng.random() > _expit(beta[0] + beta[1] * (mass - 40) / 10):
                break
            mass += rng.normal(growth[t], sigma)
        if any(history[:-1]):
            histories.append(history)
            masses.append(recorded)
    first = [history.index(1) + 1 for history in histories]
    truth = _elements("beta", beta) | _elements("gamma", gamma) | _elements("growth", growth) | {"sigma": sigma}
    return {"n": len(histories), "T": occasions, "first": first, "y": histories, "mass": masses}, truth


SIMULATORS = {
    "hares": hares,
    "hares_scd2": _variant(hares, "M"),
    "hares_cdr": _variant(hares, bound=300),
    "hares_cdde": _variant(hares, bound=300),
    "gibbons": gibbons,
    "gibbons_scd2": _variant(gibbons, "M"),
    "gibbons_cdr": _variant(gibbons, "across", "down", bound=400),
    "gibbons_cdde": _variant(gibbons, bound=400),
    "golf_tees": golf_tees,
    "mt": mt,
    "cjs": cjs,
    "mth": partial(_histories, time=True, behaviour=False),
    "mbh": partial(_histories, time=False, behaviour=True),
    "mtbh": partial(_histories, time=True, behaviour=True),
    "covariate": covariate,
    "mixture": mixture,
    "line_transect": line_transect,
    "point_transect": point_transect,
    "habitat": habitat,
    "stopover": stopover,
    "cjs_covariate": cjs_covariate,
}
