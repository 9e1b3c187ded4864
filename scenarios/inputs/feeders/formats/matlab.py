"""Follow the assignments of a MATPOWER case file, without running it."""

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from scenarios.inputs.feeders.formats.matlab_tokens import NotUnderstood, Token, statements
from scenarios.inputs.feeders.formats.matlab_values import Parser, Work
from scenarios.inputs.feeders.network import check_size
from scenarios.inputs.tabular.table import quote

MAX_LINES = 500_000


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_* functions return, in their order. Columns count from 1.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")
_ONLY_PRINT = {"disp", "display", "fprintf", "printf", "warning", "format", "clc"}
_REACH_OUTSIDE = {"eval", "evalc", "evalin", "feval", "assignin", "load", "run", "system", "unix"}


def read_case(label: str, text: str) -> dict[str, Floats]:
    """The matrices of a case after every statement, by field name."""
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{label}: more than the limit of {MAX_LINES:,} lines. "
            "Study one part of the grid at a time."
        )
    case = _Case()
    line = 0
    try:
        with np.errstate(all="ignore"):  # a cell that comes out NaN is named where it is used
            for number, tokens in enumerate(statements(text)):
                line, first = tokens[0].line, tokens[0].text
                if first == "function" and number == 0:
                    case.declare(tokens)
                elif first in ("function", "return"):
                    break
                else:
                    if "bus" in (token.text for token in tokens[:3]):  # before the slow part
                        check_size(label, "bus", sum(token.kind == "row" for token in tokens))
                    case.follow(tokens)
    except RecursionError:
        raise InputError(
            f"{label}, line {line}: cannot follow brackets nested so deeply."
        ) from None
    except NotUnderstood as error:
        line = error.line or line
        source = text.split("\n")[line - 1].strip()
        raise InputError(
            f"{label}, line {line}: cannot follow {quote(source)}: {error.reason}. Case files are "
            "read, never run. Write the numbers out, or save the case with MATPOWER's savecase."
        ) from None
    return case.fields()


class _Case:
    def __init__(self) -> None:
        self._variables: dict[str, Floats | NotUnderstood] = {}
        self._prefix = "mpc."
        self._work = Work()

    def fields(self) -> dict[str, Floats]:
        values = {name: self._variables.get(self._prefix + name) for name in (*_FIELDS, "gencost")}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def declare(self, tokens: list[Token]) -> None:
        """Version 2 returns one struct, and version 1 each matrix by itself."""
        words = [token.text for token in tokens]
        if "=" in words:
            results = [t.text for t in tokens[1 : words.index("=")] if t.kind == "name"]
            self._prefix = f"{results[0]}." if len(results) == 1 else ""

    def follow(self, tokens: list[Token]) -> None:
        words = [token.text for token in tokens]
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
            is_variable = word in self._variables or before == "." or after == "="
            if word in _REACH_OUTSIDE and not is_variable:
                raise NotUnderstood(f"{word} would run code or read a file")
        if words[0] in ("if", "for", "while", "switch", "try"):
            raise NotUnderstood("conditions and loops are not supported")
        if words in (["end"], ["endfunction"]) or (words[0] in _ONLY_PRINT and "=" not in words):
            return
        if words == ["define_constants"]:
            for constants in INDEX_FUNCTIONS.values():
                self._define(list(constants), constants)
        elif words[0] == "[" and "=" in words:
            self._unpack(tokens[: words.index("=")], "".join(words[words.index("=") + 1 :]))
        elif "=" in words and words[1] in ("=", ".", "(", "{"):
            self._assign_or_defer(tokens)
        else:
            raise NotUnderstood("only assignments of numbers and arithmetic are supported")

    def _unpack(self, targets: list[Token], function: str) -> None:
        constants = INDEX_FUNCTIONS.get(function.removesuffix("()"))
        names = [token.text for token in targets[1:-1] if token.text != ","]
        if constants is None or not all(name.isidentifier() or name == "~" for name in names):
            raise NotUnderstood(f"only {', '.join(INDEX_FUNCTIONS)} may give several values")
        self._define(names, constants)

    def _define(self, names: list[str], constants: dict[str, int]) -> None:
        for name, value in zip(names, constants.values(), strict=False):
            self._variables[name] = np.full((1, 1), float(value))

    def _assign_or_defer(self, tokens: list[Token]) -> None:
        """What cannot be followed is an error only if the feeder's data comes to depend on it."""
        parser = Parser(tokens, self._variables, self._work)
        name = parser.name()
        if f"{name}." == self._prefix:
            starts_empty = "".join(t.text for t in tokens[1:]) in ("=struct", "=struct()", "=[]")
            if self.fields() or not starts_empty:
                raise NotUnderstood("this replaces or changes the whole case")
            return
        try:
            self._variables[name] = self._assigned(parser, name)
        except NotUnderstood as error:
            error.line = error.line or tokens[0].line
            self._variables[name] = error
            if name in (self._prefix + field for field in _FIELDS):
                raise

    def _assigned(self, parser: Parser, name: str) -> Floats:
        if parser.next.text != "(":
            return _right_side(parser)
        matrix = parser.variable(name)
        cells = parser.cells(matrix)
        shape = (cells[0].size, cells[1].size)
        value = _right_side(parser)
        if value.size != 1:
            if value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
                raise NotUnderstood("the two sides differ in size")
            value = value.reshape(shape)
        self._work.spend(matrix.size)
        matrix = matrix.copy()
        matrix[cells] = value
        return matrix


def _right_side(parser: Parser) -> Floats:
    parser.expect("=")
    value = parser.expression()
    parser.expect("")
    return value
