"""From a study's files to arrays, or to every problem that they have."""
