"""The methods of a comparison, in the order in which they run."""

from typing import NamedTuple


class Method(NamedTuple):
    case: str  # its name in the paper, if it has one
    is_private: bool  # no agent sees another's device or network data
    summary: str
    is_compared: bool = True  # unless the user names the methods


METHODS = {
    "admm": Method("Base case", True, "The local market, cleared by the two-loop ADMM"),
    "independent": Method("Case I", True, "No market: prosumers answer the wholesale price alone"),
    "operator": Method("Case II", False, "One agent runs all devices and ignores their costs"),
    "bilevel": Method("Case III", False, "The market as one problem of primals and duals"),
    "central": Method("", False, "The market's optimum from one solver that sees everything"),
    "paper": Method("", True, "The paper's Algorithm 1 with its own steps and stopping rule"),
    "unmanaged": Method("", True, "No market, and no device heeds any price", False),
    "envelopes": Method("", True, "No market: the DSO limits each connection", False),
}
