"""The few hard and ordinary days on which sets of measures are first tried."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from scenarios.studies.plan.trial import Outcome

MOST_UNSAMPLED_DAYS = 16  # a study of no more days tries every set on all of them
_HARD_DAYS, _DAYS = 8, 12


class Sample(NamedTuple):
    days: Ints  # in order
    weights: Floats  # how many of the study's days each stands for


def sample_of(unbuilt: Outcome) -> Sample:
    """From a policy's run of all days with no measure.

    The hardest day stands for itself. The other days at a limit are cut into strata, narrower
    where they are harder, and the rest by their losses. The middle day stands for each stratum.
    """
    hardness = np.array(unbuilt.hardness)
    hardest, *order = np.lexsort(np.array([unbuilt.loss_kwh, hardness]))[::-1].tolist()
    hard = np.array([day for day in order if hardness[day] > 0], np.int64)
    calm = np.array([day for day in order if not hardness[day] > 0], np.int64)
    count = _HARD_DAYS - 1 if len(calm) else _DAYS - 1
    size = np.sqrt(hardness[hard])
    stratum = ((np.cumsum(size) - size / 2) / max(size.sum(), 1e-9) * count).astype(int)
    strata = [np.array([hardest]), *(hard[stratum == each] for each in np.unique(stratum))]
    strata += np.array_split(calm, max(_DAYS - len(strata), 1))
    chosen = sorted((int(days[len(days) // 2]), len(days)) for days in strata if len(days))
    days, weights = np.array(chosen).T
    return Sample(days, weights.astype(float))
