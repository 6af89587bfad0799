"""The data contract, and what is done to a dynamic spectrum before it is fitted."""
