"""Seeded random scripts: every element draws what OpenDSS's own solution over time gives it."""

import datetime as dt
import random
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scenarios.inputs.series.steps import study_steps
from tests.opendss.helpers import by_opendss_alone, nominal_kva, read, small

# So stiff that every element has its rated voltage, at which its model does not matter.
HEAD = """New Circuit.c basekv=11 bus1=a r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.ab bus1=a bus2=b r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6 c1=0 c0=0
New XYCurve.eff npts=4 xarray=[.1 .2 .4 1] yarray=[.86 .9 .93 .97]
New XYCurve.heat npts=3 xarray=[0 25 100] yarray=[1.2 1 .6]
"""
CONNECTIONS = [
    "bus1=b kv=11",
    "bus1=b kv=11 conn=delta",
    f"bus1=b.2 phases=1 kv={11 / 3**0.5}",
    "bus1=b.1.3 phases=1 kv=11 conn=delta",
]
# Each element gets the first entry, and some of the others in any order.
PROPERTIES = {
    "load": [
        "kw=80", "pf=.9|pf=-.8|kvar=30|kvar=0", "status=fixed|status=exempt", "kw=55",
        "model=2|model=3|model=4|model=5|model=6|model=7|model=8 zipv=[.2 .3 .5 .5 .5 0 .1]",
    ],
    "generator": [
        "kw=120", "pf=.95|pf=1|kvar=-20", "status=fixed", "model=2|model=4|model=7",
        "dispmode=loadlevel dispvalue=.6",
    ],
    "pvsystem": [
        "pmpp=100", "kva=70|kva=130", "irradiance=.8|irradiance=1.3|irradiance=.1", "effcurve=eff",
        "pf=.9|kvar=25|pf=-.95 pfpriority=yes", "%cutin=0 %cutout=0|%cutin=30 %cutout=10",
        "p-tcurve=heat tdaily=air|p-tcurve=heat tyearly=air|p-tcurve=heat temperature=60",
        "%pmpp=60", "varfollowinverter=yes",
    ],
    "storage": [
        "kwrated=40 kva=45 kwhrated=150", "%stored=50|%stored=25", "dispmode=follow", "pf=.9",
        "dischargetrigger=.7 chargetrigger=.2|state=discharging", "%idlingkw=0", "effcurve=eff",
    ],
}  # fmt: skip


def random_script(rng, minutes, mode):
    def values(count, least, most):
        return [round(rng.uniform(least, most), 3) * (rng.random() > 0.15) for _ in range(count)]

    lines = [HEAD, f"New TShape.air npts=7 minterval={minutes} temp={values(7, 5, 70)}"]
    for number in range(4):
        count, is_actual = rng.choice([5, 24, 31]), rng.random() < 0.4
        most = rng.choice([1.2, 90]) if is_actual else 1.2
        lines.append(
            f"New Loadshape.s{number} npts={count} minterval={minutes} useactual={is_actual} "
            f"mult={values(count, rng.choice([0, -most]), most)} "
            + rng.choice(["", f"qmult={values(count, -most, most)}"])
            + rng.choice(["", "", " action=normalize"])
        )
    for number in range(12):
        kind = list(PROPERTIES)[number % 4]
        first, *others = PROPERTIES[kind]
        words = [rng.choice(choices.split("|")) for choices in others if rng.random() < 0.5]
        words += [f"{key}=s{rng.randrange(4)}" for key in {mode: 0, rng.choice([mode, "daily"]): 0}]
        if mode == "daily" and rng.random() < 0.3:
            words.append("yearly=s0")
        rng.shuffle(words)
        lines.append(f"New {kind}.e{number} {rng.choice(CONNECTIONS)} {first} {' '.join(words)}")
    lines += [rng.choice(["", "Set loadmult=.7 genmult=1.1"]), "Set voltagebases=[11]", "Calcv"]
    return "\n".join([*lines, f"Set mode={mode} number=1 stepsize={minutes}m"])


def followed_kva(source, steps):
    """By element, drawn."""
    factors, found = source.profiles(steps), {}
    for row in source.elements.itertuples():
        kw, kvar = (factors[name] if name else 1 for name in (row.p_profile, row.q_profile))
        found[row.name] = (row.kw * kw + 1j * row.kvar * kvar) * (1 if row.role == "load" else -1)
    return found


def engines_kva(path, count, *statements):
    _, circuit = by_opendss_alone(path, *statements)
    names = [name for name in circuit.AllElementNames if name.split(".")[0].lower() in PROPERTIES]
    found = {name.split(".")[1]: [] for name in names}
    for _ in range(count):
        circuit.Solution.Solve()
        for name in names:
            circuit.SetActiveElement(name)
            found[name.split(".")[1]].append(circuit.ActiveCktElement.Powers.view(complex).sum())
    return {name: np.array(kva) for name, kva in found.items()}


def day(date, minutes=60):
    return study_steps(date, 1, minutes, ZoneInfo("UTC"))


@pytest.mark.parametrize("seed", range(12))
def test_every_element_draws_what_the_engine_gives_it(tmp_path, seed):
    rng = random.Random(seed)
    minutes, mode = rng.choice([15, 30, 60]), rng.choice(["daily", "yearly"])
    (path := tmp_path / "random.dss").write_text(random_script(rng, minutes, mode))
    days_before, step_minutes = rng.choice([0, 40]), rng.choice([minutes, 60])
    expected = engines_kva(path, 1440 // minutes, f"set hour={24 * days_before}")
    steps = day(dt.date(2023, 1, 1) + dt.timedelta(days_before), step_minutes)
    for name, kva in followed_kva(read(path), steps).items():
        means = expected[name].reshape(len(kva), -1).mean(axis=1)
        assert kva.to_numpy() == pytest.approx(means, abs=2e-3), name


@pytest.mark.parametrize("form", ["", "interpolation=edge"])
@pytest.mark.parametrize("hours", ["0 3 8.5 24", "2 3 8.5 20"])
def test_a_shape_with_hours_of_its_own(tmp_path, hours, form):
    more = f"""New Loadshape.s npts=4 interval=0 hour=[{hours}] mult=[.3 1 .1 .6] {form}
    Load.home.daily=s vminpu=.5
    New PVSystem.roof bus1=b kv=11 pmpp=70 kva=50 daily=s"""
    found = followed_kva(small(tmp_path, more), day(dt.date(2023, 1, 1)))
    expected = engines_kva(
        tmp_path / "small.dss", 1440, "set mode=daily number=1 stepsize=1m sec=-30"
    )
    for name, kva in found.items():
        assert kva.to_numpy() == pytest.approx(
            expected[name].reshape(24, -1).mean(axis=1), abs=0.02
        )


@pytest.mark.parametrize("mode", ["static", "event", "time", "multirate"])
def test_regulators_settle_under_any_control_mode(tmp_path, mode):
    more = f"""New Transformer.r buses=[b c] kvs=[11 11] kvas=[9000 9000] xhl=0.01
    New RegControl.r transformer=r winding=2 vreg=108 band=1 ptratio=60
    Load.home.bus1=c
    Set controlmode={mode}"""
    source = small(tmp_path, more)
    kva = np.outer([1, 60, 1], nominal_kva(source.feeder))
    settled = source.net.settle(source.feeder, kva, np.arange(3.0))
    _, circuit = by_opendss_alone(tmp_path / "small.dss", "set controlmode=static", "solve")
    for setting, multiplier in zip(settled.settings, [1, 60, 1], strict=True):
        circuit.Solution.LoadMult = multiplier
        circuit.Solution.Solve()
        circuit.Transformers.Name, circuit.Transformers.Wdg = "r", 2
        assert setting[0].position == pytest.approx(circuit.Transformers.Tap)
    assert settled.settings[1][0].position > settled.settings[0][0].position + 0.04


def test_a_shape_without_values_changes_nothing(tmp_path):
    found = followed_kva(
        small(tmp_path, "New Loadshape.s\nLoad.home.daily=s"), day(dt.date(2023, 1, 1))
    )
    expected = engines_kva(tmp_path / "small.dss", 24, "set mode=daily number=1 stepsize=1h")
    assert found["home"].to_numpy() == pytest.approx(expected["home"], abs=0.02)


def test_what_is_not_followed_is_named(tmp_path):
    more = """New Loadshape.s npts=2 interval=12 mult=[.5 1]
    New Load.shop bus1=b kv=11 daily=s
    New Generator.mill bus1=b kv=11 kw=5 duty=s"""
    notes = "\n".join(small(tmp_path, more).notes)
    assert (
        "OpenDSS holds them: load.home." in notes and "not these: generator.mill (duty)." in notes
    )
