"""The feeder's physics as the market sees it: flows, limits and prices."""
