"""One study with some keys varied."""
