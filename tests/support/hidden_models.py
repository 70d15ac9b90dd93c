"""Small random models with hidden states, and their exact enumeration, which shares no code with crgraph."""

import itertools
import re
from collections import defaultdict

import numpy as np
from scipy import special, stats

PARAMETERS = ("a", "b", "c")
LAWS = {"dbern": stats.bernoulli, "dpois": stats.poisson, "dnorm": lambda mean, tau: stats.norm(mean, tau**-0.5)}
LAWS["dbin"] = lambda p, n: stats.binom(n, p)


class Cells(dict):
    """A BUGS array, whose cells hold a value for each configuration of the hidden states."""

    def __getitem__(self, at):
        at = at if isinstance(at, tuple) else (at,)
        for d, index in enumerate(at):
            if isinstance(index, slice):
                return np.broadcast_arrays(
                    *(self[*at[:d], k, *at[d + 1 :]] for k in range(index.start, index.stop + 1))
                )
        for d, index in enumerate(at):
            if np.ndim(index):
                return sum((index == k) * self[*at[:d], k, *at[d + 1 :]] for k in np.unique(index))
        return super().__getitem__(tuple(map(int, at)))


class HiddenModel:
    """Each line is `loops | statement`, in an order that Python can follow. Its data are simulated from it."""

    def __init__(self, lines, rng, constants):
        self.lines = [(re.findall(r"(\w) (\d+):(\d+)", a), b.strip()) for a, b in (x.split("|") for x in lines)]
        self.constants, self.observed, self.hidden = constants, {}, {}

        def simulate(name, at, law, arguments):
            if law == "dcat":
                value = 1 + rng.choice(len(arguments[0]), p=np.array(arguments[0]) / sum(arguments[0]))
            else:
                value = LAWS[law](*arguments).rvs(random_state=rng)
            odd = rng.random() < 0.1  # a state that is known, or an observation that is missing
            if name in "wg" or (name == "z" and not odd):
                self.hidden[name, at] = range(1, len(arguments[0]) + 1) if law == "dcat" else range(2)
            elif name != "y" or not odd:
                self.observed[name, at] = value
            return value

        self._walk(dict(zip(PARAMETERS, rng.uniform(0.3, 0.8, 3), strict=True)), simulate)

    def _walk(self, parameters, stochastic):
        names = defaultdict(Cells, parameters, ilogit=special.expit, sum=sum, equals=lambda x, y: 1 * (x == y))
        names |= {name: Cells(((k + 1,), x) for k, x in enumerate(values)) for name, values in self.constants.items()}
        self.shapes = defaultdict(lambda: 0)
        for (loops, *_), block in itertools.groupby(self.lines, key=lambda line: (line[0],)):
            statements = [statement for _, statement in block]
            for counters in itertools.product(*(range(int(low), int(high) + 1) for _, low, high in loops)):
                names |= {loop[0]: value for loop, value in zip(loops, counters, strict=True)}
                for statement in statements:
                    name, indices, kind, right = re.fullmatch(r"(\w+)\[(.*?)\] (~|<-) (.*)", statement).groups()
                    at = eval(f"({indices},)", {}, names)
                    if kind == "~":
                        law, arguments = right.split("(", 1)
                        self.shapes[name] = np.maximum(self.shapes[name], at)
                        names[name][at] = stochastic(name, at, law, eval(f"({arguments[:-1]},)", {}, names))
                    else:
                        names[name][at] = eval(right, {}, names)

    def text(self, with_priors=True):
        priors = [f"{name} ~ dunif(0, 1)" for name in PARAMETERS if with_priors]
        opening = (("".join(f"for ({c} in {a}:{b}) {{ " for c, a, b in loops), x) for loops, x in self.lines)
        return "\n".join([*priors, *(f"{start}{x}{' }' * start.count('{')}" for start, x in opening)])

    def data(self):
        arrays = {name: np.full(self.shapes[name], np.nan) for name, _ in self.observed}
        for (name, at), value in self.observed.items():
            arrays[name][tuple(k - 1 for k in at)] = value
        return arrays | {name: x for name, x in self.constants.items() if f"{name}[" in self.text()}

    def enumerate(self, parameters):
        """Every configuration of the hidden states, as columns, and the log joint density of each."""
        grid = np.array(np.meshgrid(*self.hidden.values(), indexing="ij")).reshape(len(self.hidden), -1)
        values, terms = self.observed | dict(zip(self.hidden, grid, strict=True)), []

        def weigh(name, at, law, arguments):
            if (x := values.get((name, at))) is None:
                return None
            if law == "dcat":
                terms.append(np.log(sum((x == k + 1) * p for k, p in enumerate(arguments[0])) / sum(arguments[0])))
            else:
                frozen = LAWS[law](*arguments)
                terms.append(frozen.logpdf(x) if law == "dnorm" else frozen.logpmf(x))
            return x

        with np.errstate(divide="ignore"):
            self._walk(parameters, weigh)
        return grid, sum(terms)


def random_model(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    lines = _three_states(one_of) if rng.random() < 0.25 else _two_states(one_of)
    return HiddenModel([x for x in lines if x], rng, {"x": one_of([0, 0, 0], [0, 0, 1], [0.5, 1, 2])})


def _two_states(one_of):
    above = one_of("", "", "w[i] * ")
    chance = one_of("c", "c", "ilogit(c - x[i])", "c / t", "ilogit(c - g[i])")
    step = one_of(
        "z[i, t - 1] * b",
        "z[i, t - 1] * b + (1 - z[i, t - 1]) * a",
        "z[i, t - 1] * b + (1 - sum(z[i, 1:(t - 1)]) / (t - 1)) * (1 - z[i, t - 1]) * a",  # looks further back
        "ilogit(b - z[i, t - 1] + 2 * z[i, 1])",
        "ilogit(b + z[i, t - 1] - z[4 - i, t - 1])",  # a state that feeds two individuals
        "b",
    )
    seen = one_of(
        f"dbern({above}z[i, t] * p[i, t])",
        f"dbern({above}z[i, t] * p[i, t])",
        "dbern(both[i, t] * p[i, t])",
        f"dbin({above}z[i, t] * p[i, t] + (1 - z[i, t]) * a / 9, 2)",
        f"dpois({above}z[i, t] * p[i, t])",
        "dnorm(both[i, t] * p[i, t], 4)",
    )
    return [
        "i 1:3 | w[i] ~ dbern(a)" * bool(above),
        "i 1:3 | g[i] ~ dbern(b / 2)" * ("g[i]" in chance),
        one_of("i 1:3 | z[i, 1] <- 1", "i 1:3 | z[i, 1] ~ dbern(a)"),
        f"t 2:3 i 1:3 | z[i, t] ~ dbern({step})",
        f"i 1:3 t 1:3 | both[i, t] <- {above}z[i, t]",
        f"i 1:3 t 1:3 | p[i, t] <- {chance}",
        f"i 1:3 t 1:3 | y[i, t] ~ {seen}",
        one_of("", "", "t 2:3 | count[t] ~ dpois(sum(z[1:3, t]) + c)", "| pair[1] ~ dbern(z[1, 2] * z[3, 3] * b)"),
    ]


def _three_states(one_of):
    moves = (("a * b", "a * (1 - b)", "1 - a"), one_of(("b / 2", "b / 2", "1 - b"), ("0", "b", "1 - b")), "001")
    sights = (("c", "0", "1 - c"), one_of(("0", "c / 2", "1 - c / 2"), ("c / 4", "c / 4", "1 - c / 2")), "001")
    return [
        *(f"| move[{i + 1}, {j + 1}] <- {x}" for i, row in enumerate(moves) for j, x in enumerate(row)),
        *(f"| sight[{i + 1}, {j + 1}] <- {x}" for i, row in enumerate(sights) for j, x in enumerate(row)),
        one_of("i 1:3 | z[i, 1] <- 1", "i 1:3 | z[i, 1] ~ dcat(move[1, 1:3])"),
        "i 1:3 t 2:3 | z[i, t] ~ dcat(move[z[i, t - 1], 1:3])",
        "i 1:3 t 1:3 | y[i, t] ~ dcat(sight[z[i, t], 1:3])",
        one_of("", "i 1:3 | mass[i] ~ dnorm(x[i] + equals(z[i, 2], z[i, 3]), 1)"),
    ]
