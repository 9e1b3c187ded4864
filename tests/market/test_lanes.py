import numpy as np
import pytest

from market._compiled.jit import lean_kernel
from market._compiled.lanes import (
    LANES,
    any_of,
    batch_of,
    batches,
    gather,
    scatter,
    sqrt,
    where,
    zeros,
)


@lean_kernel
def compute(steps, table, found, flags):
    kept = zeros(2, 1)
    for batch in range(len(steps)):
        t = batch_of(steps, batch)
        a, b = gather(table, (t, 0)), gather(table, (t, 1))
        kept[1, 0] = 2
        kept[1, 0] *= a
        scatter(found, (0, t), (kept[0, 0] + kept[1, 0] - b) / (1 + abs(b)))
        scatter(found, (1, t), max(a, b) + 3 * min(-a, 0.5))
        scatter(found, (2, t), where((a > 0) & ~(b <= a), sqrt(a), -1))
        scatter(found, (3, t), 1.0 if any_of(a > 1.5) else 0.0)
        scatter(flags, (t,), (a < b) ^ ((a >= 1) | (a == b)))


@pytest.mark.parametrize("count", [0, 1, 4, 7, 50])
def test_lanes_compute_as_numpy_does_and_touch_only_their_steps(count):
    random = np.random.default_rng(count)
    table = random.normal(size=(60, 2)).round(1)
    steps = random.permutation(60)[:count]
    found, flags = np.full((4, 60), 9.0), np.zeros(60, bool)
    compute(batches(steps), table, found, flags)

    a, b = table[steps].T
    expected, expected_flags = np.full((4, 60), 9.0), np.zeros(60, bool)
    expected[:, steps] = [
        (2 * a - b) / (1 + abs(b)),
        np.maximum(a, b) + 3 * np.minimum(-a, 0.5),
        np.where((a > 0) & (b > a), np.sqrt(abs(a)), -1),
        [(a[i - i % LANES :][:LANES] > 1.5).any() for i in range(count)],
    ]
    expected_flags[steps] = (a < b) ^ ((a >= 1) | (a == b))
    np.testing.assert_allclose(found, expected, atol=1e-14, rtol=0)
    np.testing.assert_array_equal(flags, expected_flags)
