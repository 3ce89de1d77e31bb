"""One geometry, written in each format."""
