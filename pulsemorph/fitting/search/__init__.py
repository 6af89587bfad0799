"""Finding a pulse, and the values from which to start a fit."""
