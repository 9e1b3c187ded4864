"""Feeders from the files that users have."""
