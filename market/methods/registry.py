"""The built-in methods, in the order in which a comparison runs them."""

from market.day import Settings
from market.methods.admm import TwoLoopAdmm
from market.methods.base import ClearingMethod
from market.methods.envelopes import Envelopes
from market.methods.independent import Independent
from market.methods.reference import Bilevel, Central, Operator, Paper
from market.methods.unmanaged import Unmanaged

METHODS: dict[str, ClearingMethod] = {
    method.name: method
    for method in (
        TwoLoopAdmm(),
        Independent(),
        Operator(),
        Bilevel(),
        Central(),
        Paper(),
        Unmanaged(),
        Envelopes(),
    )
}


def method_of(settings: Settings) -> ClearingMethod:
    return settings.own_method or METHODS[settings.method]
