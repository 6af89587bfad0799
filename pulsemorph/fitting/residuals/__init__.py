"""What a fit leaves, and whether that is noise."""
