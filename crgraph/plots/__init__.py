"""Plots, with matplotlib. This much needs no import of it."""

KINDS = (
    "trace",
    "posterior",
    "counts",
    "intervals",
    "pairs",
    "predictive",
    "density",
    "detection",
    "removals",
    "arrivals",
)
FORMATS = (".png", ".svg", ".pdf")
