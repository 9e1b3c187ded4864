"""The device table's column `profile`, looked up in the study's table of profiles."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from market.arrays import Bools, Floats
from market.errors import InputError
from scenarios.inputs.prosumers.sheet import Sheet
from scenarios.inputs.series.profiles import Profiles
from scenarios.inputs.tabular.table import listing, quote

_LARGEST_SHARE = 2.0  # a profile that peaks higher is hardly meant as a share of `kw`
_LEAST_PEAK_KW = 1e-3
_STANDBY = 0.05  # what panels under snow may draw, in kW or as a share


def follow_profiles(
    sheet: Sheet,
    follows: Bools,
    kw: Floats,
    find_profiles: Callable[[list[str]], Profiles | None] | None,
    first_steps: int | None,
) -> tuple[Profiles | None, dict[str, Floats]]:
    """The profiles that rows name, and each row's `kw`, `profile` and `profile_scale`.

    The power is kw x profile_scale x the profile's value. An empty `kw` becomes the peak of the
    `first_steps`, so that more days change no earlier one, not even by rounding.
    """
    text, profiles = sheet.text("profile"), None
    if find_profiles is None:
        fix = 'Add profiles = { file = "meters.csv" } under [series], or empty the cell.'
        sheet.refuse(follows, "profile", f"needs a table of profiles. {fix}")
    elif follows.any():
        try:
            profiles = find_profiles(list(pd.unique(text[follows])))
        except InputError as error:
            sheet.problems += error.problems
    if profiles is None:
        return None, {"kw": kw}
    index = np.where(follows, pd.Index(profiles.names, dtype=object).get_indexer(text), -1)
    unknown = profiles.unknown
    sheet.refuse(follows & (index < 0), "profile", lambda row: f"is missing. {unknown[text[row]]}")

    values = profiles.values
    first_peak = np.abs(values[:first_steps]).max(axis=0)
    highest, lowest, first_peak, to_kw = (
        np.append(of_each, np.nan)[index]
        for of_each in (values.max(axis=0), values.min(axis=0), first_peak, profiles.to_kw)
    )
    is_power = (index >= 0) & np.isnan(kw) & ~sheet.faulty
    fault = "is empty, and its profile is in no unit of power. Give the kW that a value of 1 means."
    sheet.refuse(is_power & np.isnan(to_kw), "kw", fault)
    fault = "is never above 0. Turn its sign: demand and output both count as positive."
    sheet.refuse((highest <= 0) & (lowest < -_STANDBY), "profile", fault)

    remarks = {
        "have negative values, at which a load feeds in and anything else gives nothing": lowest
        < 0,
        f"peak above {_LARGEST_SHARE:g} and are multiplied by kw. If they are the power itself, "
        "leave kw empty": ~np.isnan(kw) & (highest > _LARGEST_SHARE),
    }
    for remark, rows in remarks.items():
        if rows.any():
            named = listing(map(quote, pd.unique(text[rows])), 3)
            sheet.notes.append(f"{sheet.table.path.name}: the profiles {named} {remark}.")
    peak_kw = np.maximum(first_peak * to_kw, _LEAST_PEAK_KW)
    return profiles, {
        "kw": np.where(is_power, peak_kw, kw),
        "profile": np.where(index >= 0, index, np.nan),
        "profile_scale": np.where(is_power, to_kw / peak_kw, 1.0),
    }
