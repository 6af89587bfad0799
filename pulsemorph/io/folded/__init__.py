"""What all formats of folded archives share."""
