"""The pulse shape that the epochs of a track share, and how it is learned."""
