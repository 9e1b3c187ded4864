"""Studies: their files and readers, the wiring of the mosaik world, and reports."""
