"""What an eclipse holds, and how it is told."""
