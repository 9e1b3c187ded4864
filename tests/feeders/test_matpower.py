import random
from dataclasses import fields

import numpy as np
import pytest

from market.errors import InputError
from scenarios.inputs.feeders.formats.matlab import read_case
from tests.feeders.helpers import ac_loss_kw, load, market_result, matpower_case, refusal

CASE = """function mpc = small
mpc.version = '2';  % it's a comment
mpc.baseMVA = 10;
mpc.bus = [
    7  3  0    0    0  0    1  1  0  20  1  1     1;
    3  1  1.0  0.3  0  0.2  1  1  0  10  1  1.06  0.94;
    5  2  0.5  0.1  0  0    1  1  0  10  1  Inf   0;
];
mpc.gen = [7 0 0 9 -9 1.02 10 1 9 0; 3 0.4 0.1 9 -9 1 10 1 9 0; 5 1 0 9 -9 1 10 0 9 0];
mpc.branch = [
    3  7  0.01  0.08  0.02  5     0  0  0.97  30  1;
    3  5  0.03  0.02  0.01  9900  0  0  0     0   1;
    5  7  0.03  0.02  0     0     0  0  0     0   0;
];
mpc.bus_name = {'a; b'; 'it''s 100%'; "c]"};
"""


def write(folder, text):
    (folder / "small.m").write_text(text)
    return folder / "small.m"


# By pandapower, with each file's own conversions applied.
@pytest.mark.parametrize(
    ("name", "load_kw", "loss_kw", "min_vm_pu", "bus"),
    [
        ("case69", 3802.1, 224.99, 0.90919, 65),
        ("case33bw", 3715.0, 202.68, 0.91309, 18),
        ("case85", 2514.3, 299.31, 0.87389, 54),
        ("case136ma", 18313.8, 320.36, 0.93065, 117),
        ("case141", 11944.6, 632.70, 0.92786, 87),
        ("case18", 11600.0, 260.19, 1.02677, 8),
        ("case533mt_hi", 14873.5, 175.12, 0.95875, 295),
        ("case70da", 5385.4, 341.43, 0.88389, 67),
    ],
)
def test_distribution_cases(name, load_kw, loss_kw, min_vm_pu, bus):
    source = load(matpower_case(name))
    market_kw, vm_pu = market_result(source)
    assert source.feeder.load_kw.sum() == pytest.approx(load_kw, abs=0.05)
    assert market_kw == pytest.approx(loss_kw, abs=0.005)
    assert vm_pu.min() == pytest.approx(min_vm_pu, abs=5e-6)
    assert source.feeder.bus_ids[vm_pu.argmin()] == bus
    assert market_kw == pytest.approx(ac_loss_kw(source), rel=1e-6)


def test_the_built_in_feeder_is_case69():
    own, theirs = load("ieee69").feeder, load(matpower_case("case69")).feeder
    assert own.bus_ids.tolist() == list(range(1, 70))
    assert own.branch_names.tolist() == theirs.branch_names.tolist()
    for field in fields(own):
        mine, other = getattr(own, field.name), getattr(theirs, field.name)
        if mine is None:
            assert other is None
        elif field.name not in ("branch_names", "rating_is_current"):
            np.testing.assert_allclose(mine, other)


def test_taps_charging_shunts_and_generators_follow_matpowers_equations(tmp_path):
    source = load(write(tmp_path, CASE))
    admittance = np.diag([0, 0.02j, 0])
    for f, t, z, b, tap in [(1, 0, 0.01 + 0.08j, 0.02, 0.97), (1, 2, 0.03 + 0.02j, 0.01, 1)]:
        end = 1 / z + 0.5j * b
        admittance[np.ix_([f, t], [f, t])] += [[end / tap**2, -1 / z / tap], [-1 / z / tap, end]]
    injection, voltage = np.array([-0.06 - 0.02j, -0.05 - 0.01j]), np.full(3, 1.02 + 0j)
    for _ in range(50):
        current = np.conj(injection / voltage[1:]) - admittance[1:, 0] * voltage[0]
        voltage[1:] = np.linalg.solve(admittance[1:, 1:], current)
    loss_kw, vm_pu = market_result(source)
    np.testing.assert_allclose(vm_pu, abs(voltage))
    assert loss_kw == pytest.approx((voltage @ np.conj(admittance @ voltage)).real * 1e4)
    assert ac_loss_kw(source) == pytest.approx(loss_kw, rel=1e-5)

    feeder = source.feeder
    assert feeder.bus_ids.tolist() == [7, 3, 5]
    assert feeder.rating_up_kva.tolist() == [np.inf, 5000, np.inf]
    assert not feeder.rating_is_current.any()
    assert feeder.v_min_pu.tolist() == [0, 0.94, 0.9]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("mpc.bus = [1 -2, 3 - 4 +5 6-7]", [[1, -2, -1, 5, -1]]),
        ("mpc.bus = [1 2 -3\n4 5 ...  more\n 6]", [[1, 2, -3], [4, 5, 6]]),
        ("mpc.bus = [1 2 - 3 % c\n 50/4 135/sqrt(9)]", [[1, -1], [12.5, 45]]),
        ("mpc.bus = [-2^2 2^-1 2^3^2 1d2 .5e1 8/2/2]", [[-4, 0.5, 64, 100, 5, 2]]),
        ("a = [5 6]; mpc.bus = [a (2) a(2) a(end)]", [[5, 6, 2, 6, 6]]),
        ("mpc.bus = [1 2; 3 4]'; mpc.bus(2:end, :) = [7 8] ./ [1 2];", [[1, 3], [7, 4]]),
        ("mpc.bus = [1 2]; a = mpc.bus; a(1) = 9; mpc.bus(1, 2) = a(1);", [[1, 9]]),
        ("mpc.bus = 1./[2 4];\n%{\nmpc.bus = 3;\n%}\nreturn\nmpc.bus = 4;", [[0.5, 0.25]]),
        ("define_constants; mpc.bus = [PD BR_STATUS ANGMIN PMIN];", [[3, 11, 12, 10]]),
        ("[~, ~, x, ~, ~, y] = idx_bus; mpc.bus = [x y];", [[3, 2]]),
        ("function s = c\ns = struct(); s.bus = 1; s.gencost = odd(2); disp('x')\nend", [[1]]),
        ("function [baseMVA, bus] = c\nbus = [1 2];", [[1, 2]]),
    ],
)
def test_matlab_semantics(code, expected):
    np.testing.assert_allclose(read_case("case", code)["bus"], expected)


def test_random_arithmetic_agrees_with_python():
    rng = random.Random(1)

    def expression(depth):
        if depth == 0:
            return f"{rng.uniform(0.5, 3):.3f}"
        form = rng.choice(["{} + {}", "{}-{}", "{} * -{}", "{}/{}", "({})/({})^2", "abs({}) * {}"])
        return form.format(expression(depth - 1), expression(rng.randrange(depth)))

    for _ in range(200):
        text = expression(4)
        value = read_case("case", f"mpc.bus = [0 {text}];")["bus"][0, 1]
        assert value == pytest.approx(eval(text.replace("^", "**")))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 3;",
        "mpc.bus(:, 3) = rand(3, 1);",
        "k = mystery(1); mpc.bus(:, 3) = k;",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 0;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(:, 3) /= 1000;",
        "mpc.('bus') = 1;",
        "mpc(1).bus = 1;",
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) * [1 0; 0 2];",
        "for i = 1:3, mpc.bus(i, 3) = 0; end",
        "if (0) mpc.bus(1, 3) = 1; end",
        "x = evalc('mpc.bus = 0');",
        "system('true');",
        "other_script",
        "mpc.bus = 1:1e12;",
        "a = 1:1e5; mpc.bus = a + a';",
        "mpc.bus = " + "(" * 5000 + "1" + ")" * 5000,
        "mpc.bus = [1 2",
    ],
    ids=lambda statement: statement[:40],
)
def test_what_could_change_the_data_is_understood_or_refused(statement):
    assert "case, line 16: cannot follow" in refusal(read_case, "case", CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.94;", ";", "line 6: cannot follow"),
        ("0  10  1  1.06", "0  0  1  1.06", "bus 3: the base voltage is zero"),
        ("3  5  0.03", "3  6  0.03", "branch row 2: T_BUS is not one of the buses"),
        ("5  2  0.5", "3  2  0.5", "bus 3: listed twice"),
        ("5  2  0.5", "5  2  NaN", "bus row 3: PD is not a number"),
        ("mpc.branch", "mpc.lines", "it sets no branch"),
        ("mpc.version = '2'", "mpc.dcline = [3 5 1]", "dcline row 1): DC parts"),
    ],
)
def test_wrong_cases_are_named(tmp_path, old, new, words):
    assert words in refusal(load, write(tmp_path, CASE.replace(old, new)))


def test_a_file_past_the_limit_is_refused_unread():
    assert "limit of 500,000 lines" in refusal(read_case, "case", "[\n" * 500_001)


def test_mistyped_files_never_crash_the_interpreter():
    rng, refused = random.Random(2), 0
    text = CASE + "k = [3 4]; mpc.bus(2:end, k) = mpc.bus(2:3, k) / (1e3 * sqrt(2)^2);\n"
    for _ in range(400):
        at = rng.randrange(len(text))
        typo = rng.choice([*"[](){};,:'\"=.-^%\né", "", "end", "...", "function "])
        try:
            read_case("case", text[:at] + typo + text[at + rng.randrange(3) :])
        except InputError as error:
            refused += "line" in str(error)
    assert refused > 100
