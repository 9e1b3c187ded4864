"""From what the other simulators send to the result tables."""
