"""A method that a user passes from Python."""

import copy
from typing import Any

from market.errors import InputError
from market.methods.independent import Independent
from market.methods.registry import METHODS
from scenarios.inputs.tabular.table import quote
from simulators.own_method import Method

# A stored study has these keys in its place: prosumers answer prices alone, and the offer's.
IN_ITS_PLACE = {
    "market.method": Independent.name,
    "tariff.energy_per_mwh": None,
    "tariff.feed_in_per_mwh": None,
}


def checked_method(method: Any) -> Method:
    """A copy, so that a run leaves the user's object as it was."""
    if not isinstance(method, Method):
        raise InputError(
            f"{quote(method)} is not a method. Give one of {', '.join(METHODS)}, or an instance "
            "of a subclass of twoloop.Method."
        )
    kind = type(method).__name__
    if not hasattr(method, "name"):
        raise InputError(f"{kind}: its __init__ must call that of twoloop.Method.")
    if not (isinstance(method.name, str) and method.name.strip()) or method.name in METHODS:
        raise InputError(f"{kind}: its name must be text, and none of {', '.join(METHODS)}.")
    return copy.deepcopy(method)
