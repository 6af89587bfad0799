"""Ways to compute the model."""
