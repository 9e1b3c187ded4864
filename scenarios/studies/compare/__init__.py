"""One study under each method."""
