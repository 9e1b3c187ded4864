"""The keys of the larger tables of a study."""
