"""The results folder, and the figures that a stored run comes to."""
