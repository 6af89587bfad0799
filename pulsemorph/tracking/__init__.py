"""Many epochs of one pulsar."""
