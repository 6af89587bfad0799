"""Files in and out. Empty on purpose: xarray imports this package to list its engines."""
