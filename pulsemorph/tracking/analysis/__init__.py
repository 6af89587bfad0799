"""What follows from a finished track: its eclipse, its means in orbital phase, and others."""
