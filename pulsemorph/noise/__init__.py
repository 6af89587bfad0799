"""The noise of folded spectra: white, red in some channels, and undispersed."""
