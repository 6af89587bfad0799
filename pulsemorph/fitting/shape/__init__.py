"""A pulse shape that is placed as a whole: learning its zero points, and fitting with it."""
