"""What went wrong between the LMO and the prosumers, in words."""

import pandas as pd

from scenarios.present.wording import count, some_days


def message_trouble(days: pd.DataFrame) -> str:
    """Empty if nothing did. The days' notes name those who fell silent."""
    lost, late, silent = (
        days[name].fillna(0) for name in ("lost_messages", "late_messages", "silent_prosumers")
    )
    if not (lost + late + silent).any():
        return ""
    who = "nobody fell silent"
    if silent.any():
        when = some_days(int((silent > 0).sum()), len(days))
        who = f"{'up to ' * (len(days) > 1)}{count(silent.max(), 'prosumer')} fell silent on {when}"
    return f"{lost.sum():,.0f} lost and {late.sum():,.0f} late; {who}"
