"""Timer archives."""
