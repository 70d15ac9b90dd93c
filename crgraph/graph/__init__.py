"""A syntax tree and its data, as declarations and the dependencies between their nodes."""
