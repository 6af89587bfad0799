"""Minimising χ² for one model on one spectrum."""
