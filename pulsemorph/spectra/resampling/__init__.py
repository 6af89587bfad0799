"""Moving and averaging a spectrum's samples."""
