"""Lanes as a numba type that holds four floats, and computes on all in one instruction."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.np.arrayobj import load_item, populate_array, store_item

from market._compiled.plain import any_of, sqrt, where
from market._compiled.tuned.lowering import scratch_of

LANES = 4


class Vector(types.Type):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"{LANES} x {element}")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        kinds = types.Boolean if self.element == types.boolean else types.Float | types.Integer
        return Conversion.safe if isinstance(other, kinds) else None


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic  # callers pass no typing context
_FLOATS, _MASK, _INDEX = Vector(types.float64), Vector(types.boolean), ir.IntType(32)


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
@lower_cast(types.IntegerLiteral, Vector)
@lower_cast(types.BooleanLiteral, Vector)
def _repeat(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    return _pack(builder, [context.cast(builder, value, source, target.element)] * LANES)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, LANES)(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _define(function: Any, result: Any, operands: list[Vector], emit: Callable[..., Any]) -> None:
    """Give `function` a meaning for lanes: the code that `emit(builder, *values)` writes."""

    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            if len(args) == len(operands) and any(isinstance(arg, Vector) for arg in args):
                return signature(result, *operands)
            return None

    lower_builtin(function, *operands)(lambda context, builder, _, values: emit(builder, *values))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, [value])

    return emit


def _fused(name: str) -> Callable[..., Any]:
    """A product and a sum may become one instruction."""
    return lambda builder, one, other: getattr(builder, name)(one, other, flags=["contract"])


def _compare(sign: str) -> Callable[..., Any]:
    return lambda builder, one, other: builder.fcmp_ordered(sign, one, other)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda b, one, other: b.select(b.fcmp_ordered(sign, other, one), other, one)


def _any_of(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


_B = ir.IRBuilder
for _kind, _emitters in (
    (_FLOATS, {"add": _fused("fadd"), "sub": _fused("fsub"), "mul": _fused("fmul")}),
    (_FLOATS, {"truediv": _B.fdiv}),
    (_MASK, {"and": _B.and_, "or": _B.or_, "xor": _B.xor}),
):
    for _name, _emit in _emitters.items():
        for _spelling in (f"__{_name}__", f"__i{_name}__"):
            _define(getattr(operator, _spelling), _kind, [_kind] * 2, _emit)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, [_FLOATS] * 2, _compare(_sign))
_define(min, _FLOATS, [_FLOATS] * 2, _extreme("<"))
_define(max, _FLOATS, [_FLOATS] * 2, _extreme(">"))
_define(abs, _FLOATS, [_FLOATS], _llvm("fabs"))
_define(sqrt, _FLOATS, [_FLOATS], _llvm("sqrt"))
_define(operator.neg, _FLOATS, [_FLOATS], _B.fneg)
_define(operator.invert, _MASK, [_MASK], _B.not_)
_define(where, _FLOATS, [_MASK, _FLOATS, _FLOATS], _B.select)
_define(any_of, types.boolean, [_MASK], _any_of)


@_intrinsic
def as_lanes(typing: Any, array: Any) -> Any:
    """A view of a contiguous array whose last axis is the lanes, without that axis."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    result = types.Array(_FLOATS, array.ndim - 1, "C", aligned=False)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        old = context.make_array(array)(context, builder, values[0])
        new = context.make_array(result)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, v)[:-1] for v in (old.shape, old.strides))
        data = builder.bitcast(old.data, new.data.type)
        populate_array(new, data, shape, strides, strides[-1], old.meminfo)
        if context.enable_nrt:
            context.nrt.incref(builder, result, new._getvalue())
        return new._getvalue()

    return result(array), emit


zeros = scratch_of(_FLOATS, aligned=False)  # one type with `as_lanes`, so kernels compile once


@_intrinsic
def batch_of(typing: Any, table: Any, row: Any) -> Any:
    """One row of what `batches` returns."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(table)(context, builder, values[0])
        cells = ([values[1], values[1].type(lane)] for lane in range(LANES))
        places = (cgutils.get_item_pointer(context, builder, table, array, at) for at in cells)
        return cgutils.pack_array(
            builder, [load_item(context, builder, table, at) for at in places]
        )

    return types.UniTuple(table.dtype, LANES)(table, types.intp), emit


@_intrinsic
def gather(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where one part of the index is a batch."""

    def emit(context: Any, builder: Any, sign: Any, values: Any) -> Any:
        found = (
            load_item(context, builder, array, at) for at in _places(context, builder, sign, values)
        )
        return _pack(builder, [context.cast(builder, x, array.dtype, types.float64) for x in found])

    return _FLOATS(array, index), emit


@_intrinsic
def scatter(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index] = lanes`, where one part of the index is a batch. The first of equals wins."""
    kind = _MASK if array.dtype == types.boolean else _FLOATS

    def emit(context: Any, builder: Any, sign: Any, values: Any) -> Any:
        for lane, at in reversed([*enumerate(_places(context, builder, sign, values))]):
            value = builder.extract_element(values[2], _INDEX(lane))
            store_item(
                context, builder, array, context.cast(builder, value, kind.element, array.dtype), at
            )
        return context.get_dummy_value()

    return types.none(array, index, kind), emit


def _places(context: Any, builder: Any, sign: Any, values: Any) -> list[Any]:
    kind, index = sign.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    parts = [
        cgutils.unpack_tuple(builder, part) if isinstance(of, types.BaseTuple) else [part] * LANES
        for of, part in zip(index, cgutils.unpack_tuple(builder, values[1]), strict=True)
    ]
    places = zip(*parts, strict=True)
    locate = partial(cgutils.get_item_pointer, boundscheck=context.enable_boundscheck)
    return [locate(context, builder, kind, array, at) for at in places]
