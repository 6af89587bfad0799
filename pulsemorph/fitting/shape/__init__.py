"""A shape that several spectra share, and its zero points."""
