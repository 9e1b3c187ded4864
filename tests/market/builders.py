"""Small days for the tests."""

from benchmarks.random_days import (
    random_day,
    random_devices,
    random_feeder,
    small_day,
    stress_day,
    unmanaged_flow,
)

__all__ = [
    "random_day",
    "random_devices",
    "random_feeder",
    "small_day",
    "stress_day",
    "unmanaged_flow",
]
