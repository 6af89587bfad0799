"""The RM and the polarised fractions of a track: a last pass, once total intensity is fitted."""
