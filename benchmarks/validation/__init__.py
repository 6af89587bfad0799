"""Whether fits are right, and their errors honest, on pulses from an independent generator."""
