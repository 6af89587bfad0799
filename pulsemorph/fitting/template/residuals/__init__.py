"""What a placed pulse leaves of the data, and what that says of its shape."""
