"""Compiled loops. Import them where they are used, so that Numba loads only when it is needed."""
