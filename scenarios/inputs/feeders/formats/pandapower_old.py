"""Files of pandapower 1 and 2, brought up to date by pandapower's own conversion.

It gets only tables of numbers and text. Controllers and other objects never reach it.
"""

import copy
import logging
import warnings

import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.ac_net import empty_net
from scenarios.inputs.feeders.columns import COLUMNS
from scenarios.inputs.feeders.network import Network

_CONVERTED = (*COLUMNS, "trafo3w")
_NEEDED = ("tap_step_percent", "tap_step_degree")  # the conversion takes these for granted


def upgrade(network: Network) -> None:
    """The columns tell the version, since a workbook or a net may not."""
    given = {name: frame for name in _CONVERTED if len(frame := network.tables.get(name, ()))}
    if any({"p_kw", "sn_kva", "sn_hv_kva"} & set(frame) for frame in given.values()):
        version = "1.6.1"
        network.notes.append("The file is from pandapower 1: its kW and its signs are converted.")
    elif any(map(_is_of_version_2, given.values())):
        version = "2.14.0"
    else:
        return
    from pandapower import convert_format

    net = copy.deepcopy(empty_net())
    net.version = net.format_version = version
    net.update({name: _with_usual_columns(name, frame, version) for name, frame in given.items()})
    logger = logging.getLogger("pandapower.convert_format")
    level = logger.level
    try:
        logger.setLevel(logging.ERROR)  # it speaks of tables that are not read
        with warnings.catch_warnings(action="ignore"):
            convert_format(net, elements_to_deserialize=list(given))
    except Exception as error:  # a damaged table fails in many ways
        raise InputError(
            f"{network.label}: pandapower cannot convert this file of its version {version[0]} "
            f"({type(error).__name__}). Check that its tables hold numbers where numbers belong."
        ) from None
    finally:
        logger.setLevel(level)
    for name, old in given.items():
        # It casts whole columns, which would hide a wrong or empty cell from our own checks.
        kept = [c for c in old if c in net[name] and net[name][c].dtype.kind in "biu"]
        network.tables[name] = net[name].assign(**old[kept])
    trafo = network.tables.get("trafo", pd.DataFrame())
    if "tap_phase_shifter" in given.get("trafo", ()):
        changed = given["trafo"].tap_phase_shifter.isin([True]) & (
            trafo.tap_changer_type != "Ideal"
        )
        if changed.any():
            network.notes.append(
                "As in pandapower 3, a phase shifter with tap_step_percent changes the ratio: "
                f"{network.name_rows('trafo', changed)}."
            )


def _is_of_version_2(frame: pd.DataFrame) -> bool:
    has_old_tap = "tap_pos" in frame and "tap_changer_type" not in frame
    return has_old_tap or not {"const_z_percent", "const_i_percent"}.isdisjoint(frame)


def _with_usual_columns(name: str, frame: pd.DataFrame, version: str) -> pd.DataFrame:
    """People drop the columns that they do not need."""
    usual: dict[str, object] = {}
    if name.startswith("trafo"):
        old = ("tp_st_percent", "tp_st_degree") if "tp_st_percent" in frame else _NEEDED
        usual = dict.fromkeys(
            [*old, *(c.replace("tap", "tap2") for c in _NEEDED if "tap2_pos" in frame)],
            float("nan"),
        )
    elif name == "load" and "const_z_p_percent" not in frame:
        usual = {"const_z_percent": 0.0, "const_i_percent": 0.0}
    elif name == "sgen":
        usual = {"type": None} | ({"q_kvar": 0.0} if version < "2" else {})
    frame = frame.assign(**{column: v for column, v in usual.items() if column not in frame})
    return frame.where(frame.notna(), float("nan")).infer_objects()
