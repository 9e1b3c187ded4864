"""OpenDSS, in a process of its own. It gets only statements that the reader has passed."""
