"""Pulse shapes, before dispersion and scattering."""
