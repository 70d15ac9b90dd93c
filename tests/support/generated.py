"""Random models that JAGS can run too, with data simulated from them.

A model is a list of statements, each at a level: one node, one for each group or individual, or a ragged row for each
individual. A statement reads earlier ones through formulas that keep every parameter valid.
"""

import warnings
from typing import NamedTuple

import numpy as np

import crgraph

GROUPS, LONGEST, CLASSES = 3, 4, 3
LEVELS = {"": "", "g": "for (g in 1:3)", "i": "for (i in 1:n)", "ij": "for (i in 1:n) for (j in first[i]:last[i])"}
AWKWARD_NAMES = ["lambda", "None", "a.b", "a_b", "state", "out", "exp", "import"]
KINDS = ("real", "positive", "share", "binary", "count", "class")


class Variable(NamedTuple):
    name: str
    kind: str
    level: str


class Generated(NamedTuple):
    text: str
    data: dict
    truth: dict  # of the unknowns, with NaN where there are data or formulas
    watched: list

    def model(self):
        with warnings.catch_warnings(action="ignore", category=crgraph.ModelWarning):  # of unused data
            return crgraph.Model(self.text, self.data)

    def __repr__(self):
        return f"{self.text}\n{ {name: np.asarray(x).tolist() for name, x in self.data.items()} }"


def generated(random):
    """From a `random.Random`, or from Hypothesis's."""
    writer, rng = _Writer(random), np.random.default_rng(random.randrange(2**32))
    n = random.choice([1, 3, 8, 20, 45])
    first = rng.integers(1, 3, n) if random.random() < 0.5 else np.ones(n, int)
    last = rng.integers(2, LONGEST + 1, n) if random.random() < 0.5 else np.full(n, LONGEST)
    design = {"n": n, "first": first, "last": last, "group": rng.integers(1, GROUPS + 1, n), "ones": [1, 2, 1.5]}
    design |= {"x": rng.normal(size=n).round(1), "w": rng.normal(size=(n, LONGEST)).round(1), "R": np.eye(3) * 2 + 0.5}
    responses = writer.write()
    text = "model {\n" + "\n".join(writer.lines) + "\n}"
    made = crgraph.simulate(Generated(text, design, {}, []).model(), nodes=responses, seed=int(rng.integers(2**32)))
    data, unknown = dict(made.data), [x.name for x in writer.random_ones if x.name not in responses]
    for name in (x.name for x in writer.random_ones if x.name in responses and x.kind != "vector" and x.level):
        hidden = rng.random(data[name].shape) < random.choice([0, 0, 0.25])
        hidden.flat[np.argmax(~np.isnan(data[name]))] = False
        made.truth[name], data[name] = np.where(hidden, data[name], np.nan), np.where(hidden, np.nan, data[name])
        unknown += [name] * int(not np.isnan(made.truth[name]).all())
    truth = {name: made.truth[name] for name in unknown}
    first_cells = {name: np.argwhere(~np.isnan(x))[0] + 1 if x.ndim else () for name, x in truth.items()}
    watched = [name + (f"[{','.join(map(str, at))}]" if len(at) else "") for name, at in first_cells.items()]
    return Generated(text, data, truth, watched)


class _Writer:
    def __init__(self, random):
        self._random, self.lines, self._known, self.random_ones, self._unread = random, [], [], [], []
        self._names = random.sample(AWKWARD_NAMES, 3)

    def write(self):
        """Returns the names of the data."""
        random = self._random
        for _ in range(random.randint(1, 4)):
            self._scalar(random.choice(["real", "real", "positive", "share", "share"]), random.choice(["", "", "g"]))
        for _ in range(random.randint(0, 3)):
            random.choice([self._effect, self._state, self._state, self._vector, self._formula, self._chain])()
        responses = [self._response() for _ in range(random.randint(1, 2))]
        covariates = [
            x.name for x in self.random_ones if x.level == "i" and x.kind == "real" and x.name not in responses
        ]
        return responses + covariates[:1] * (random.random() < 0.2)

    def _add(self, kind, level, right, link=""):
        variable = Variable(self._names.pop() if self._names else f"v{len(self._known)}", kind, level)
        left = variable.name + {"simplex": "[1:3]", "vector": "[i, 1:3]"}.get(
            kind, f"[{', '.join(level)}]" * bool(level)
        )
        self._line(level, f"{link}({left}) {right}" if link else f"{left} {right}")
        self._known.append(variable)
        self._unread.append(variable)
        self.random_ones += [variable] * right.startswith("~")
        return variable.name

    def _line(self, level, statement):
        self.lines.append(
            f"{LEVELS[level].replace(') for', ') { for')} {{ {statement} {'}' * len(level)}" if level else statement
        )

    def _scalar(self, kind, level):
        return self._add(kind, level, "~ " + self._law(kind, level))

    def _effect(self):
        self._scalar(self._random.choice(["real", "real", "positive", "share"]), self._random.choice(["g", "i", "i"]))

    def _state(self):
        self._scalar(
            self._random.choice(["binary", "binary", "count", "class"]), self._random.choice(["", "i", "i", "i", "ij"])
        )

    def _vector(self):
        if self._random.random() < 0.5:
            self._add("simplex", "", "~ ddirch(ones[])")
            return
        name = f"v{len(self._known)}"
        self._line("", f"{name}[1:3] ~ dmnorm(ones[] - {self._real('', 1)}, R[, ])")
        for listing in (self._known, self._unread, self.random_ones):
            listing.append(Variable(name, "real", "g"))

    def _formula(self):
        level, (kind, link) = (
            self._random.choice(["", "i", "ij"]),
            self._random.choice([("real", ""), ("share", "logit"), ("positive", "log")]),
        )
        self._add(kind, level, "<- " + (self._mild(level) if link else self._real(level, 2)), link)

    def _chain(self):
        kind, name = self._random.choice(["binary", "binary", "real", "class"]), f"v{len(self._known)}"
        before = f"{name}[i, j - 1]"
        step = {
            "binary": f"dbern({before} * {self._share('ij')} + (1 - {before}) * {self._random.choice([0, 0.2])})",
            "real": f"dnorm(0.6 * {before} + {self._real('ij', 1)}, {self._positive('')})",
            "class": f"dcat(R[{before}, ])",
        }[kind]
        self._line("i", f"{name}[i, first[i]] ~ {self._law(kind, 'i')}")
        self.lines.append(f"for (i in 1:n) {{ for (j in (first[i] + 1):last[i]) {{ {name}[i, j] ~ {step} }} }}")
        for listing in (self._known, self._unread, self.random_ones):
            listing.append(Variable(name, kind, "ij"))

    def _response(self):
        level = "ij" if any(x.level == "ij" for x in self._unread) else self._random.choice(["i", "ij", "ij"])
        if level == "i" and self._random.random() < 0.2:
            return self._add(
                "vector",
                "i",
                "~ "
                + self._random.choice(
                    [f"dmulti({self._simplex()}, 5)", f"dmnorm(ones[] * {self._real('i', 1)}, R[, ])"]
                ),
            )
        kinds = ["binary", "binary", "count", "count", *KINDS]
        name = self._scalar(self._random.choice(kinds), level)
        self._unread.pop()
        return name

    def _law(self, kind, level):
        random, real, positive, share = (
            self._random,
            lambda: self._real(level, 2),
            lambda: self._positive(level),
            lambda: self._share(level),
        )
        switch = f"{self._read('binary', level, '1')} * " * (random.random() < 0.7)
        size = self._read("count", level, str(random.randint(2, 6)))
        laws = {
            "real": [
                *[lambda: f"dnorm({real()}, {positive()})"] * 4,
                lambda: f"dt({real()}, {positive()}, 6)",
                lambda: f"dlogis({real()}, 1 + {positive()})",
                lambda: f"ddexp({real()}, 1 + {positive()})",
                lambda: f"dnorm({real()}, {positive()}) T({random.choice(['-1, ', ', 1.5', '-1, 2'])})",
                lambda: "dunif(-2, 1.5)",
            ],
            "positive": [
                lambda: f"dgamma(2 + {positive()}, 2)",
                lambda: f"dlnorm({self._mild(level)} / 2, 5)",
                lambda: f"dweib(3, {positive()})",
                lambda: f"dexp({positive()}) T(0.3, 4)",
                lambda: "dunif(0.3, 3)",
            ],
            "share": [lambda: "dunif(0, 1)", lambda: f"dbeta(1 + {positive()}, 2)", lambda: "dbeta(2, 2) T(0.1, )"],
            "binary": [lambda: f"dbern({switch}{share()})"],
            "count": [
                *[lambda: f"dbin({switch}{share()}, {size})"] * 3,
                lambda: f"dpois({switch}(0.5 + min({positive()}, 4)))",
                lambda: f"dpois({positive()}) T(1, 6)",
                lambda: f"dnegbin(0.4 + 0.5 * {share()}, 2)",
            ],
            "class": [lambda: f"dcat({self._simplex()})"],
        }
        return random.choice(laws[kind])()

    def _simplex(self):
        return self._read("simplex", "", "ones") + "[]"

    def _read(self, kind, level, otherwise):
        """Mostly something that nothing has read yet, so that the data lie below most of the model."""
        usable = [x for x in self._known if x.kind == kind and (x.level in ("", "g") or x.level in level)]
        if not usable or self._random.random() < 0.1:
            return otherwise
        variable = self._random.choice([x for x in usable if x in self._unread] or usable)
        self._unread = [x for x in self._unread if x != variable]
        if variable.level != "g" or level == "g":
            return variable.name + f"[{', '.join(variable.level)}]" * bool(variable.level)
        return f"{variable.name}[{self._read('class', level, 'group[i]' if level else '2')}]"

    def _real(self, level, depth):
        random = self._random
        covariate = random.choice(["0.5", *["x[i]"] * ("i" in level), *["w[i, j]", "(j / 4)"] * ("j" in level)])
        if not depth or random.random() < 0.3:
            waiting = [x.kind for x in self._unread if x.kind in KINDS and (x.level == "g" or x.level in level)]
            return self._read(random.choice(waiting or ["real"]), level, covariate)

        def inner():
            return self._real(level, depth - 1)

        def summed():
            wider = [x for x in self._known if x.level == "i" and x.kind in ("binary", "share", "real")]
            return (
                f"mean({random.choice(wider).name}[1:n])"
                if wider
                else f"inprod(ones[], R[2, ]) / {random.randint(4, 9)}"
            )

        return random.choice(
            [
                *[lambda: f"({inner()} + {inner()} * {covariate})"] * 4,
                lambda: f"(({inner()} - {inner()}) / 2)",
                lambda: f"(-{inner()})",
                lambda: f"ifelse({covariate} > 0.2 && !({covariate} >= 1), {inner()}, {inner()})",
                lambda: f"max({inner()}, -0.5)",
                lambda: f"(step({inner()} - 0.35) * 0.7)",
                lambda: f"log(0.2 + {self._positive(level)})",
                lambda: f"({self._share(level)}^2)",
                lambda: f"({summed()})",
            ]
        )()

    def _mild(self, level):
        return f"(3 * ilogit({self._real(level, 1)}) - 1.5)"

    def _positive(self, level):
        if self._random.random() < 0.7:
            return self._read("positive", level, "1.5")
        return f"exp({self._mild(level)} / 2)"

    def _share(self, level):
        if any(x.kind == "share" for x in self._unread) or self._random.random() < 0.3:
            return self._read("share", level, "0.4")
        return self._random.choice(["ilogit(%s)", "ilogit(%s)", "(0.1 + 0.8 * phi(%s))"]) % self._real(level, 2)
