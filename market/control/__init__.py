"""Keeping the limits when forecasts are wrong: margins, clearing again, and curtailment."""
