"""The arithmetic of MATLAB on real matrices. Every value is a two-dimensional array."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from market.arrays import Floats, Ints
from scenarios.inputs.feeders.formats.matlab_tokens import NotUnderstood, Token

_MOST_CELLS = 5_000_000  # in one matrix
_MOST_WORK = 100_000_000  # cells computed in a whole file

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_END = Token("symbol", "", 0, False)

Variables = Mapping[str, Floats | NotUnderstood]


class Work:
    """Keeps a short file from asking for endless memory or time."""

    def __init__(self) -> None:
        self._cells = 0.0

    def spend(self, cells: float) -> None:
        self._cells += cells
        if not (cells <= _MOST_CELLS and self._cells <= _MOST_WORK):
            raise NotUnderstood("the matrices are far too large for a feeder")


class Parser:
    """Evaluates one statement's tokens as it reads them."""

    def __init__(self, tokens: list[Token], variables: Variables, work: Work) -> None:
        self._tokens, self._position = [*tokens, _END, _END], 0
        self._variables, self._work = variables, work
        self._in_matrix = False  # where a space separates cells
        self._end: int | None = None  # what `end` stands for in an index

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    def take(self, *texts: str) -> str | None:
        if (text := self.next.text) not in texts:
            return None
        self._position += 1
        return text

    def expect(self, text: str) -> None:
        if self.take(text) is None:
            raise self._unexpected()

    def name(self) -> str:
        """A variable, with its field if it is a struct."""
        if self.next.kind != "name":
            raise self._unexpected()
        name = self.next.text
        self._position += 1
        return f"{name}.{self.name()}" if self.take(".") else name

    def variable(self, name: str) -> Floats:
        if name not in self._variables:
            raise NotUnderstood(f"{name} is not a known variable or function", self.next.line)
        if isinstance(value := self._variables[name], NotUnderstood):
            raise value
        return value

    def cells(self, matrix: Floats) -> Any:
        """Read `(rows, columns)`, or one index into a vector, as a NumPy index."""
        self.expect("(")
        if self._has_one_index():
            if 1 not in matrix.shape:
                raise NotUnderstood("a matrix needs a row and a column index")
            along, first = self._index(matrix.size), np.zeros(1, dtype=np.int64)
            rows, columns = (first, along) if len(matrix) == 1 else (along, first)
        else:
            rows = self._index(matrix.shape[0])
            self.expect(",")
            columns = self._index(matrix.shape[1])
        self.expect(")")
        self._work.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def expression(self) -> Floats:
        parts = [self._sum()]
        while self.take(":"):
            parts.append(self._sum())
        if len(parts) == 1:
            return parts[0]
        if len(parts) > 3 or any(part.size != 1 for part in parts):
            raise NotUnderstood("a range needs two or three numbers")
        first, last = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        count = np.maximum(np.floor(np.divide(last - first, step) + 1e-10) + 1, 0)
        self._work.spend(count)
        return first + step * np.arange(count, dtype=float)[None, :]

    def _unexpected(self) -> NotUnderstood:
        what = repr(self.next.text[:30]) if self.next.text else "the statement's end"
        return NotUnderstood(f"{what} was not expected", self.next.line)

    def _has_one_index(self) -> bool:
        depth, position = 0, self._position
        while depth >= 0 and (text := self._tokens[position].text):
            if text == "," and depth == 0:
                return False
            depth += (text in ("(", "[")) - (text in (")", "]"))
            position += 1
        return True

    def _index(self, size: int) -> Ints:
        if self.take(":"):
            return np.arange(size)
        outer, self._end = self._end, size
        index = self._enclosed(self.expression, in_matrix=False).ravel()
        self._end = outer
        if not ((index >= 1) & (index <= size) & (index == np.round(index))).all():
            raise NotUnderstood(f"an index is not a whole number from 1 to {size}")
        return index.astype(np.int64) - 1

    def _enclosed(self, read: Callable[[], Floats], *, in_matrix: bool) -> Floats:
        outer, self._in_matrix = self._in_matrix, in_matrix
        value = read()
        self._in_matrix = outer
        return value

    def _sum(self) -> Floats:
        value = self._product()
        while self.next.text in ("+", "-") and not self._sign_starts_cell():
            value = self._apply(self.take("+", "-"), value, self._product())
        return value

    def _sign_starts_cell(self) -> bool:
        """[1 -2] has two cells, and [1 - 2] one."""
        operand = self._tokens[self._position + 1]
        return self._in_matrix and self.next.after_space and not operand.after_space

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self.take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, read: Callable[[], Floats]) -> Floats:
        if sign := self.take("+", "-"):
            return self._apply(sign, np.zeros((1, 1)), self._signed(read))
        return read()

    def _power(self) -> Floats:
        value = self._operand()
        while operator := self.take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value.T
            else:
                value = self._apply(operator, value, self._signed(self._operand))
        return value

    def _apply(self, operator: str | None, left: Floats, right: Floats) -> Floats:
        assert operator is not None
        by_cell = {"*": 1 in (left.size, right.size), "/": right.size == 1}
        by_cell["^"] = left.size == right.size == 1
        if not by_cell.get(operator, True):
            raise NotUnderstood(f"{operator} between matrices is not supported; use .{operator}")
        try:
            rows, columns = np.broadcast_shapes(left.shape, right.shape)
        except ValueError:
            raise NotUnderstood(f"the sizes on the two sides of {operator} differ") from None
        self._work.spend(rows * columns)
        return np.asarray(_OPERATORS[operator[-1]](left, right))

    def _operand(self) -> Floats:
        token = self.next
        if token.kind in ("number", "row"):
            self._position += 1
            return np.array([token.text.lower().replace("d", "e").split()], dtype=float)
        if self.take("["):
            return self._enclosed(self._matrix, in_matrix=True)
        if token.text == "(":
            return self._bracketed()
        name = self.name()
        if name == "end" and self._end is not None:
            return np.full((1, 1), float(self._end))
        if name not in self._variables:
            if name in _CONSTANTS:
                return np.full((1, 1), _CONSTANTS[name])
            if name in _FUNCTIONS:
                argument = self._bracketed()
                self._work.spend(argument.size)
                return _FUNCTIONS[name](argument)
        value = self.variable(name)
        if self.next.text == "(" and not (self._in_matrix and self.next.after_space):
            return np.asarray(value[self.cells(value)])
        return value

    def _bracketed(self) -> Floats:
        self.expect("(")
        value = self._enclosed(self.expression, in_matrix=False)
        self.expect(")")
        return value

    def _matrix(self) -> Floats:
        rows: list[Floats] = []
        cells = 0
        while not self.take("]"):
            line, row = self.next.line, list[Floats]()
            while self.next.text not in (";", "\n", "]"):
                if row and not self.take(",") and not self.next.after_space:
                    raise self._unexpected()
                if self.next.text not in (";", "\n", "]"):
                    row.append(self.expression())
                    self._work.spend(row[-1].size)
                    if (cells := cells + row[-1].size) > _MOST_CELLS:
                        self._work.spend(cells)
            self.take(";", "\n")
            if row := [part for part in row if part.size]:
                if len({len(part) for part in row}) > 1:
                    raise NotUnderstood("the parts of a row differ in height", line)
                rows.append(np.hstack(row))
                if (width := rows[-1].shape[1]) != (usual := rows[0].shape[1]):
                    raise NotUnderstood(f"a row has {width} cells, and the first {usual}", line)
        return np.vstack(rows) if rows else np.zeros((0, 0))
