"""The errors of a fit."""
