"""χ² of a model and its derivatives, summed over samples or over harmonics."""
