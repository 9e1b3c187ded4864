"""The feeder, the horizon and a day's outcome, as arrays."""
