"""The reference material beside the checkout, where there is any."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
CASES = [
    "calm",
    "congested",
    "low-voltage",
    "high-pv",
    "import-fee",
    "flex-hours",
    "negative-price",
]


def shared(*parts):
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs the reference material in ../shared/{'/'.join(parts)}")
    return path
