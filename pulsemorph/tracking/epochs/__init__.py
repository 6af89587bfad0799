"""Fitting one epoch, and judging whether it belongs."""
