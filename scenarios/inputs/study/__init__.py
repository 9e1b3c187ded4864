"""The study file, and everything that it names."""
