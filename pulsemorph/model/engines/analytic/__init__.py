"""Thin-screen Gaussians in closed form, compiled. This is the fast engine."""
