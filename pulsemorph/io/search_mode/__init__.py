"""What all formats of search-mode data share."""
