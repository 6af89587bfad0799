"""Fitting folded spectra against a template, in the Fourier domain and in their real noise."""
