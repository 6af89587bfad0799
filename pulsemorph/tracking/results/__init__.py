"""A track's Dataset, its files and its summary."""
