"""Arrays as compact text for a page. `unpack` in assets/data.js is the inverse."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_MISSING = -(2**31)
_LARGEST = 2**31 - 1


def pack(values: ArrayLike, decimals: int) -> dict[str, Any]:
    """Round to `decimals`, or to fewer if the values would overflow 32 bits, and compress.

    Neighbouring values are alike, so their differences are small, and once the bytes are grouped by
    significance most of them are zeros.
    """
    numbers = np.asarray(values, dtype=float).ravel()
    known = np.isfinite(numbers)
    largest = np.abs(numbers[known]).max(initial=0.0)
    while largest * 10.0**decimals > _LARGEST:
        decimals -= 1
    whole = np.where(known, np.rint(numbers * 10.0**decimals), _MISSING).astype("<i4")
    change = np.diff(whole, prepend=np.int32(0))
    sign_last = ((change << 1) ^ (change >> 31)).astype("<i4")
    planes = sign_last.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"packed": base64.b64encode(zlib.compress(planes, 3)).decode(), "decimals": decimals}
