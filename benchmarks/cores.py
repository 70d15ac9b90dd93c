"""Draws a second of two chains on two cores, against one chain, writing included. Run nothing else meanwhile.

Two separate runs at once show what the machine itself allows.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from cases import CASES
from command import Command
from measure import figure, heading, parser_for, row

# From draws that cost less to make than to write, to draws that are all arithmetic.
USUAL = ("cjs_m_array", "js_superpopulation", "hares", "traps_augmented")
TURNS = 3  # of which each way's quickest counts, since other work on a shared machine can only slow a run


def side_by_side(commands: list[Command], draws: int) -> float:
    with ThreadPoolExecutor(len(commands)) as pool:
        return max(pool.map(lambda command: command.timed(draws).sampling, commands))


def one_turn(pair: list[Command], draws: int) -> tuple[float, ...]:
    return *(pair[0].timed(draws, chains).sampling for chains in (1, 2)), side_by_side(pair, draws)


def main() -> None:
    options = parser_for(__doc__, CASES, seconds=4).parse_args()
    heading("Case", "One chain, draws/s", "Two chains, draws/s", "Ratio", "Two separate runs")
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        for name in options.cases or USUAL:
            pair = [Command(CASES[name], Path(x)) for x in (folder, other)]
            draws, _ = pair[0].lengthened(options.seconds)
            one, two, apart = np.min([one_turn(pair, draws) for _ in range(TURNS)], axis=0)
            ratios = (f"{2 * one / seconds:.2f}" for seconds in (two, apart))
            row(f"`{name}`", figure(draws / one), figure(2 * draws / two), *ratios)


if __name__ == "__main__":
    main()
