"""Drawing a figure in a browser or for print."""
