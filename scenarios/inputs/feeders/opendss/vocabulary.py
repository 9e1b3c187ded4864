"""What may reach the engine. Whatever is not listed here does not."""

import functools
from typing import NamedTuple

from scenarios.inputs.feeders.opendss.words import Names
from simulators.grid.opendss.process import call

# Commands that change the circuit and take no file, with their arguments in order.
COMMANDS = {
    "allocateloads": (),
    "calcvoltagebases": (),
    "makebuslist": (),
    "reprocessbuses": (),
    "setloadandgenkv": (),
    "enable": ("object",),
    "disable": ("object",),
    "open": ("object", "term", "cond"),
    "close": ("object", "term", "cond"),
    "setkvbase": ("bus", "kvll", "kvln"),
    "reconductor": ("line1", "line2", "linecode", "geometry", "editstring", "nphases"),
    "remove": ("elementname", "keepload", "editstring"),
}
OPTIONS = {
    "allocationfactors", "basefrequency", "cfactors", "controlmode", "defaultbasefrequency",
    "earthmodel", "genmult", "loadmult", "longlinecorrection", "normvmaxpu", "normvminpu",
    "numallociterations", "tolerance", "voltagebases", "%normal", "frequency", "defaultdaily",
    "defaultyearly", "pricecurve", "pricesignal",
}  # fmt: skip
CLASSES = {
    "autotrans", "capacitor", "capcontrol", "cndata", "energymeter", "expcontrol", "fuse",
    "gendispatcher", "generator", "growthshape", "indmach012", "invcontrol", "line", "linecode",
    "linegeometry", "linespacing", "load", "loadshape", "pvsystem", "reactor", "recloser",
    "regcontrol", "relay", "sensor", "storage", "storagecontroller", "swtcontrol", "tcc_curve",
    "transformer", "tsdata", "tshape", "priceshape", "vsource", "wiredata", "xfmrcode", "xycurve",
}  # fmt: skip
# Properties of these types hold numbers, choices, or the names of buses and elements.
_PLAIN_TYPES = (
    "Bus", "Complex", "Double", "DSSObjectReference", "Enabled", "Integer", "MakeLike", "Mapped",
)  # fmt: skip
# Texts, switches and actions can do anything, so each is named.
_PLAIN_PROPERTIES = {
    "balanced", "bank", "bus", "cogen", "derlist", "distreverse", "doc_p1blocking", "elementlist",
    "forceon", "genlist", "inversetime", "kron", "limitcurrent", "localonly", "lock", "monbus",
    "parallel", "pfpriority", "preferq", "pvsystemlist", "reduce", "reset", "reversible",
    "revneutral", "sub", "subname", "switch", "useactual", "varfollowinverter", "vbus",
    "voltoverride", "wattpriority", "xrconst",
}  # fmt: skip

PROGRAMS = {"doscmd", "fileedit", "top", "comhelp", "editor"}
LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
# No power flow of a sound feeder at the base frequency depends on these.
IDLE_CLASSES = {"monitor", "spectrum", "dynamicexp", "fault"}
IDLE_PROPERTIES = {"spectrum", "dynamiceq"}
# These would change the answer, and the study or the market decides them instead.
OVERRULED = {"reduce", "makeposseq", "year", "%growth", "loadmodel", "mode", "fault"}
# As older versions of OpenDSS had them.
RENAMED = {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"}


class Kind(NamedTuple):
    """A class of elements."""

    properties: Names
    allowed: set[str]
    arrays: set[str]  # may name a file in place of their values


class Vocabulary(NamedTuple):
    commands: Names
    options: Names
    kinds: dict[str, Kind]


@functools.cache
def vocabulary() -> Vocabulary:
    """The installed engine's own names, whose order decides abbreviations and positions."""
    commands, options, classes = call("vocabulary")
    kinds = {}
    for name, types in classes.items():
        plain = {key for key, form in types.items() if form.startswith(_PLAIN_TYPES)}
        arrays = {key for key, form in types.items() if form.endswith(("Array", "List"))}
        allowed = (plain | _PLAIN_PROPERTIES) - IDLE_PROPERTIES
        kinds[name] = Kind(Names(list(types)), allowed, arrays)
    return Vocabulary(Names(commands), Names(options), kinds)
