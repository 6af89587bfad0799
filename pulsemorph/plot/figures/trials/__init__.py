"""Figures of curves along a trial DM or RM."""
