"""Kernels without the tuned compiler, with checked indices, and from a damaged cache."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.cosim.studies import plain_table, run, write_study
from tests.shared import ROOT

# A day with every kind of device, on which a voltage floor binds and binaries are fixed.
DAY = """
import json
from dataclasses import replace
import numpy as np
from benchmarks.random_days import small_day, unmanaged_flow
from benchmarks.random_homes import FEATURES, with_homes
from market.clearing import clear
from market.day import Settings
from market.network.nodal import factor

day = with_homes(np.random.default_rng(0), small_day(0, buses=4, prosumers=4), tuple(FEATURES))
day.devices.flex_hours[:] = 2
drop_pu = 1 - np.sqrt(unmanaged_flow(day, with_pv=False).v.min())
floor_pu = (day.feeder.parent >= 0) * (1 - 0.8 * drop_pu)
cleared = clear(replace(day, feeder=replace(day.feeder, v_min_pu=floor_pu)), Settings())
factor.warm_up()
outcome = [cleared.status, len(cleared.binding) > 0, cleared.rounds[-1].stage], cleared.cost
"""
OUT_OF_BOUNDS = """
from market.devices.steps.stores import step_stores

stores = next(g.bounds for g in day.fleet().groups if g.name == "battery")
power = np.ones((len(day.devices), len(day.horizon)))
for first, last in ((-1, 0), (0, len(stores.rows) + 1)):
    try:
        step_stores(first, last, stores, 1.0, power, power, power.copy(), power[:, 0] < 0)
    except IndexError:
        continue
    raise SystemExit("an index was not checked")
"""
PRINT = "print(json.dumps(outcome))"
SUM = """
import numpy as np
from market.admm.rows import sum_rows
print(sum_rows(np.array([0, 0]), np.array([[1.0], [2.0]]), 1)[0, 0], len(sum_rows.stats.cache_hits))
"""
LANES = """
import numpy as np
from market._compiled.choice import backend
from market._compiled.lanes import batch_of, batches, gather, scatter, where
import numba

@numba.njit
def clip(steps, values):
    for batch in range(len(steps)):
        t = batch_of(steps, batch)
        scatter(values, (t,), where(gather(values, (t,)) > 0, 1, 0))

clip(batches(np.arange(3)), values := np.array([-2.0, 3, 4]))
print(backend.__name__, *values)
"""


def python(*arguments, **environment):
    env = os.environ | {name: str(value) for name, value in environment.items()}
    if "NUMBA_CACHE_DIR" in environment:
        env.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("variable", "more"), [("NUMBA_BOUNDSCHECK", OUT_OF_BOUNDS), ("TWOLOOP_STOCK_NUMBA", "")],
    ids=["checked", "stock"],
)  # fmt: skip
def test_every_kernel_gives_the_same_when_compiled_otherwise(variable, more):
    exec(DAY, usual := {})
    facts, cost = json.loads(python("-c", DAY + more + PRINT, **{variable: 1}).stdout)
    assert facts == usual["outcome"][0] == ["cleared", True, "binaries"]
    assert cost == pytest.approx(usual["outcome"][1], rel=1e-3)


def test_a_study_runs_without_the_compiler(tmp_path):
    (tmp_path / "feeder.csv").write_text(
        "from_bus,to_bus,r_ohm,x_ohm,rating_kva,base_kv,load_kw,load_kvar\n1,27,1,1,,12,9,3\n27,61,1,1,60,12,0,0\n"
    )
    time = "days = 1\nlookahead_hours = 0"
    study = write_study(tmp_path, time=time, feeder='source = "feeder.csv"')
    python("-m", "twoloop", "run", study, "--out", tmp_path / "plain", NUMBA_DISABLE_JIT=1)
    assert len(run(study, tmp_path / "compiled").binding)
    plain, compiled = (plain_table(tmp_path / name, "buses") for name in ("plain", "compiled"))
    np.testing.assert_allclose(plain["dlmp"], compiled["dlmp"], atol=0.1)


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.typed_passes as passes, numba.core.compiler; del passes.NativeLowering",
        "import numba.core.compiler as c; old = c.compile_extra\n"
        "c.compile_extra = lambda typing, target, f, **named: old(typing, target, f, **named)",
    ],
    ids=["at import", "while compiling"],
)
def test_another_numba_is_used_as_it_comes(change, tmp_path):
    done = python("-c", change + LANES, NUMBA_CACHE_DIR=tmp_path)
    assert done.stdout.split() == ["market._compiled.plain", "0.0", "1.0", "1.0"]
    assert "so it uses stock numba" in done.stderr


def zeroed(content):
    return content[: len(content) // 4] + bytes(256) + content[len(content) // 4 + 256 :]


def test_a_damaged_cache_is_compiled_again(tmp_path):
    def loads():
        total, hits = python("-c", SUM, NUMBA_CACHE_DIR=tmp_path).stdout.split()
        assert total == "3.0"
        return int(hits)

    assert loads() == 0
    for suffix, damage in (("nbi", lambda _: b""), ("nbc", lambda c: c[:100]), ("nbc", zeroed)):
        (file,) = tmp_path.rglob(f"*sum_rows*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert loads() == 0
    assert loads() == 1
