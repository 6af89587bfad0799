"""The pulse model: its parameters, a NumPy reference and the compiled kernel."""
