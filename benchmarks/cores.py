"""Draws a second of two chains on two cores, against one chain, writing included. Run nothing else meanwhile."""

import tempfile
from pathlib import Path

from cases import CASES
from command import Command
from measure import figure, heading, parser_for, row

# From draws that cost less to make than to write, to draws that are all arithmetic.
USUAL = ("cjs_m_array", "js_superpopulation", "hares", "traps_augmented")


def main() -> None:
    options = parser_for(__doc__, CASES, seconds=4).parse_args()
    heading("Case", "One chain, draws/s", "Two chains, draws/s", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.cases or USUAL:
            command = Command(CASES[name], Path(folder))
            draws, one, _ = command.lengthened(options.seconds)
            two = max(command.timed(draws, chains=2) - command.timed(1, chains=2), 0.01)
            row(f"`{name}`", figure(draws / one), figure(2 * draws / two), f"{2 * one / two:.2f}")


if __name__ == "__main__":
    main()
