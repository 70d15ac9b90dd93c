"""What follows from a model and values of its unknowns: simulated data, model checks, maps and curves."""
