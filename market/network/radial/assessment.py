from market.network.assessment import Assessment

__all__ = ["Assessment"]
