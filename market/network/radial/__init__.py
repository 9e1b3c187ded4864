"""A balanced radial feeder: the branch-flow equations on its tree, and their SOCP."""
