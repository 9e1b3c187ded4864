"""Networks that pandapower and SimBench build by name, and those in memory."""

import difflib
import functools
import inspect
import logging
import random
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.formats.kept import kept
from scenarios.inputs.feeders.formats.pandapower_json import from_pandapower
from scenarios.inputs.feeders.network import Network

_BUILDER_SEED = 0


def read_pandapower_builder(name: str) -> Network:
    builders = _builders()
    label = f"pandapower:{name}"
    builder = builders.get(name) or builders.get(f"create_{name}")
    if builder is None:
        raise InputError(
            f"{label}: pandapower.networks has no such network. {_nearest(name, builders)}"
        )
    versions = [metadata.version(package) for package in ("pandapower", "pandas", "numpy")]
    key = "-".join([name, str(_BUILDER_SEED), *versions])
    net, is_drawn = kept(key, lambda: _built(builder))
    network = read_net(net, label)
    if is_drawn:
        network.notes.append(f"{label} is drawn at random, here with seed {_BUILDER_SEED}.")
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
    return read_net(_built(simbench.get_simbench_net, code)[0], label)


@functools.lru_cache(1)  # building takes seconds, and a sweep loads one study many times
def _built(builder: Callable[..., Any], *arguments: str) -> tuple[Any, bool]:
    """The net, and whether it was drawn at random, as some Kerber builders draw cable types."""
    state = random.getstate()
    random.seed(_BUILDER_SEED)
    seeded = random.getstate()
    try:
        with _quiet():
            return builder(*arguments), random.getstate() != seeded
    finally:
        random.setstate(state)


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
