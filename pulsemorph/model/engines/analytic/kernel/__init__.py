"""The compiled pass over the data. Importing any module here imports Numba."""
