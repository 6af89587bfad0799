"""Learning a template from spectra of one pulsar."""
