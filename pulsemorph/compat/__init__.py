"""fitburst's own pipeline, with its flags and its output."""
