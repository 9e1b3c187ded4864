"""Balanced networks that are more than a tree of constant powers, for the nodal model."""
