"""Learning a free-form shape from spectra of one pulsar."""
