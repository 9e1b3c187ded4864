"""Networks that pandapower and SimBench build by name, and those in memory."""

import difflib
import inspect
import logging
import random
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from market.errors import InputError
from scenarios.feeders.formats.pandapower_json import from_pandapower
from scenarios.feeders.network import Network

_BUILDER_SEED = 0


def read_pandapower_builder(name: str) -> Network:
    builders = _builders()
    label = f"pandapower:{name}"
    builder = builders.get(name) or builders.get(f"create_{name}")
    if builder is None:
        raise InputError(
            f"{label}: pandapower.networks has no such network. {_nearest(name, builders)}"
        )
    # Some Kerber builders draw cable types from the global generator.
    state = random.getstate()
    random.seed(_BUILDER_SEED)
    seeded = random.getstate()
    try:
        with _quiet():
            network = read_net(builder(), label)
        if random.getstate() != seeded:
            network.notes.append(f"{label} is drawn at random, here with seed {_BUILDER_SEED}.")
    finally:
        random.setstate(state)
    return network


def read_simbench(code: str) -> Network:
    label = f"simbench:{code}"
    try:
        import simbench
    except ImportError:
        raise InputError(
            f"{label}: SimBench is not installed. Install it with: pip install simbench"
        ) from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f"{label}: SimBench has no such grid. {_nearest(code, codes)}")
    with _quiet():
        return read_net(simbench.get_simbench_net(code), label)


def _builders() -> dict[str, Callable[[], Any]]:
    """The public functions of pandapower.networks that need no argument."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if not name.startswith("_")
        and function.__module__.startswith("pandapower.networks.")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD
            for p in inspect.signature(function).parameters.values()
        )
    }


def _nearest(name: str, known: Collection[str]) -> str:
    return f"The nearest are {', '.join(difflib.get_close_matches(name, known, 3, cutoff=0))}."


def read_net(net: Any, label: str = "the pandapower network") -> Network:
    if not isinstance(net, Mapping) or not isinstance(net.get("bus"), pd.DataFrame):
        raise InputError(
            f"feeder.source: a {type(net).__name__} is not a pandapower network, a path or a name."
        )
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    return from_pandapower(label, tables, net)


@contextmanager
def _quiet() -> Iterator[None]:
    """The builders warn of their own internals, which users can do nothing about."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
