"""Co-simulate a local energy market on a feeder: nodal prices by a two-loop ADMM, checked in AC.

>>> results = twoloop.run()  # the built-in week
>>> results.buses.pivot(index="time", columns="bus", values="dlmp")
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from twoloop._packages import secure_packages as _secure_packages

if TYPE_CHECKING:
    from market.devices.own import Device, DeviceDay
    from market.errors import InputError, RunError
    from scenarios.present.frames import Results, load
    from simulators.own_method import Method, MethodDay, Offer
    from twoloop._api import assess, check, clear_day, compare, plan, run, sweep
    from twoloop._simulators import (
        DeviceSimulator,
        ForecastSimulator,
        GridSimulator,
        GuardSimulator,
        MarketSimulator,
        Recorder,
    )

    __version__: str

_secure_packages()

__all__ = [
    "Device",
    "DeviceDay",
    "DeviceSimulator",
    "ForecastSimulator",
    "GridSimulator",
    "GuardSimulator",
    "InputError",
    "MarketSimulator",
    "Method",
    "MethodDay",
    "Offer",
    "Recorder",
    "Results",
    "RunError",
    "__version__",
    "assess",
    "check",
    "clear_day",
    "compare",
    "load",
    "plan",
    "run",
    "sweep",
]

# Imported on first use, so that `twoloop --help` waits for none of them.
_HOMES = {
    "market.devices.own": ("Device", "DeviceDay"),
    "market.errors": ("InputError", "RunError"),
    "scenarios.present.frames": ("Results", "load"),
    "simulators.own_method": ("Method", "MethodDay", "Offer"),
    "twoloop._api": ("assess", "check", "clear_day", "compare", "plan", "run", "sweep"),
    "twoloop._simulators": (
        "DeviceSimulator",
        "ForecastSimulator",
        "GridSimulator",
        "GuardSimulator",
        "MarketSimulator",
        "Recorder",
    ),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("twoloop")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(module), name)
    raise AttributeError(f"module 'twoloop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
