"""A fit's Dataset, its warnings and its summary."""
