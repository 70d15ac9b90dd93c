"""Time and memory of whole commands: at a usual size, at ten times that, and past each stated limit."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from command import Finished, whole_process
from measure import heading, row

_HISTORIES = """p ~ dunif(0, 1); N ~ djeffreys(); n ~ dzerohist(N, (1 - p)^20)
for (i in 1:n) { for (t in 1:20) { y[i, t] ~ dbern(p) } }"""
Words = str  # of the command, after its model


def _model(folder: Path, text: str) -> None:
    (folder / "model.bug").write_text(f"model {{\n{text}\n}}")


def statements(folder: Path, count: int) -> Words:
    lines = (f"y{k} ~ dnorm(m + {k}, 1)" for k in range(count))
    _model(folder, "m ~ dnorm(0, 1)\n" + "\n".join(lines))
    (folder / "data.R").write_text("\n".join(f"y{k} <- {k}" for k in range(count)))
    return "--data data.R"


def rows(folder: Path, count: int) -> Words:
    _model(folder, _HISTORIES)
    block = np.random.default_rng(1).random((1000, 20)) < 0.2
    lines = "".join(",".join(map(str, line.astype(int))) + "\n" for line in block)
    with (folder / "y.csv").open("w") as file:
        file.writelines([lines] * (count // len(block)))
    return f"--data y=y.csv --data n={count}"


def nesting(folder: Path, depth: int) -> Words:
    _model(folder, f"m ~ dunif(1, 2); y ~ dnorm({'abs(' * depth}m{')' * depth}, 1)")
    return "--data y=1"


def nodes(folder: Path, count: int) -> Words:
    _model(folder, f"m ~ dnorm(0, 1); y ~ dnorm(m, 1); for (i in 1:{count}) {{ x[i] ~ dnorm(m, 1) }}")
    return "--data y=1"


def values_drawn(folder: Path, count: int) -> Words:
    return f"{nodes(folder, 49)} --monitor m,x --draws {count // 200}"


# What writes the input; its usual size; and one that is past the limit.
SIZES: dict[str, tuple[Callable[[Path, int], Words], int, int]] = {
    "statements": (statements, 50, 200_000),
    "rows": (rows, 2000, 7_000_000),
    "nesting": (nesting, 10, 1000),
    "nodes": (nodes, 100_000, 10**8),
    "values_drawn": (values_drawn, 10**6, 10**10),
}


def measured(name: str, size: int, runs: int) -> Finished:
    """The last run: an earlier one fills the cache."""
    with tempfile.TemporaryDirectory() as folder:
        words = f"run model.bug --seed 1 --quiet {SIZES[name][0](Path(folder), size)}".split()
        return [whole_process(words, Path(folder)) for _ in range(runs)][-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SIZES), help=f"some of: {', '.join(SIZES)}")
    heading("Size of", "Usual", "Its run", "Ten times that", "Past the limit", "Its refusal")
    for name in parser.parse_args().names:
        _, usual, past = SIZES[name]
        *within, refusal = measured(name, usual, 2), measured(name, 10 * usual, 2), measured(name, past, 1)
        if any(done.failed for done in within) or not (refusal.failed and "limit" in refusal.output):
            sys.exit("\n".join(done.output for done in (*within, refusal)))
        small, large, refused = (f"{done.seconds:.1f} s, {done.megabytes:,.0f} MB" for done in (*within, refusal))
        row(f"`{name}`", f"{usual:,}", small, large, f"{past:,}", refused)


if __name__ == "__main__":
    main()
