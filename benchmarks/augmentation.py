"""What a generous M costs: the time per effective draw at M and at ten times M. Run nothing else meanwhile."""

import tempfile
from pathlib import Path

from cases import AUGMENTED, CASES
from command import Command
from measure import figure, heading, parser_for, row


def main() -> None:
    options = parser_for(__doc__, AUGMENTED, seconds=3).parse_args()
    heading("Case", "M", "Microseconds an effective draw", "At 10 M", "Ratio", "Least ESS", "Start-up at 10 M")
    with tempfile.TemporaryDirectory() as folder:
        for name in options.cases or AUGMENTED:
            size = CASES[name].data["M"]
            small, large = (Command(AUGMENTED[name](m), Path(folder)).run(options.seconds) for m in (size, 10 * size))
            times = (figure(1e6 / small.rate), figure(1e6 / large.rate), f"{small.rate / large.rate:.1f}")
            row(f"`{name}`", size, *times, figure(min(small.ess, large.ess)), f"{large.start_up:.1f} s")


if __name__ == "__main__":
    main()
