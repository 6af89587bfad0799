"""Whether a candidate is a pulse."""
