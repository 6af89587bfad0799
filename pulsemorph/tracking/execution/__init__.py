"""Listing the epochs, running them as dask tasks, and keeping what is done."""
