"""Text that users write: par files, masks and lists of paths."""
