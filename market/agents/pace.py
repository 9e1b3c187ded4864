"""The LMO's tuning of the outer loop: anchoring, restarts and a penalty per step.

Rounds are Peaceman-Rachford steps, drawn back towards an anchor with a weight that fades (Halpern's
iteration). When the residual has fallen enough, the anchor moves to the present point, and each
step's penalty is set so that prices and powers would have moved equally far.
"""

import numpy as np

from market.arrays import Floats
from market.messages import Blend
import os
T=lambda k,d: float(os.environ.get(k,d))

STAY = Blend(anchor=0.0, proposal=0.0, restart=True)
_RESTART = Blend(anchor=0.0, proposal=0.5, restart=True)

_ENOUGH, _SOME, _LONG = T("ENOUGH",0.2), T("SOME",0.8), T("LONG",0.3)
_FIRST, _POOL, _DAMP, _JUMP, _LO, _HI = T("FIRST",.5),T("POOL",.1),T("DAMP",.5),T("JUMP",10),T("LO",.01),T("HI",1e5)
_MINLEN=T("MINLEN",3); _REFL=T("REFL",1); _MAXLEN=T("MAXLEN",1e9); _RES=T("RES",0)


class Pace:
    def __init__(self, price_scale_per_mwh: float, steps: int) -> None:
        self._scale = price_scale_per_mwh
        self.penalty_per_mwh = np.full(steps, _FIRST * price_scale_per_mwh)
        self.begin()

    def begin(self) -> None:
        """Start on a new problem."""
        self._rounds = self._since_restart = 0
        self._first = self._last = np.inf

    def blend(self, residual: float, force_restart: bool) -> Blend:
        self._rounds += 1
        self._since_restart += 1
        if self._since_restart == 1:
            self._first = residual
        fallen = residual <= _ENOUGH * self._first
        stalled = self._last < residual <= _SOME * self._first
        overdue = self._since_restart >= min(_MAXLEN,max(_MINLEN, _LONG * self._rounds))
        self._last = residual
        if fallen or stalled or overdue or force_restart:
            self._since_restart = 0
            return _RESTART
        anchor = 1 / (self._since_restart + 1)
        return Blend(anchor, (1 - anchor)*_REFL, restart=False)

    def retune(self, price_moved: Floats, power_moved: Floats, least_per_mwh: Floats) -> None:
        """Both movements are per step, squared and weighted by size, since the last restart."""
        old = self.penalty_per_mwh
        price_part, power_part = price_moved / old, power_moved * old
        # A step in which little moved says little, and follows the others.
        pooled = (price_part + _POOL * price_part.mean() + 1e-30) / (
            power_part + _POOL * power_part.mean() + 1e-30
        )
        new = old * np.clip(pooled ** (_DAMP / 2), 1 / _JUMP, _JUMP)
        new = np.clip(new, _LO * self._scale, _HI * self._scale)
        self.penalty_per_mwh = np.maximum(new, least_per_mwh)
