"""Several runs of one study: assess, plan, compare, sweep and the paper's tables."""
