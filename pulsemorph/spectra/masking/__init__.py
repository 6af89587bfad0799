"""Masking dead channels and interference."""
