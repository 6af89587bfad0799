"""PSRFITS, in fold mode and search mode."""
