"""Several runs of one study: methods side by side, sweeps, and the paper's tables."""
