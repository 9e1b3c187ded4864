"""Methods to compare the market with."""
