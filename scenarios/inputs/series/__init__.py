"""Price, load and PV over time."""
