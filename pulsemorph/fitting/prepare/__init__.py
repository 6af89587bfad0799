"""From a spectrum to a problem and a first model, in whatever noise it has."""
