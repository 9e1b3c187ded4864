"""The mosaik simulators and the stores that the recorder writes to."""
