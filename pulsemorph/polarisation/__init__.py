"""Rotation measure and polarised fractions, by a filter matched to the total intensity."""
