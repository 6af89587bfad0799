"""One module, or one folder, for each file format."""
