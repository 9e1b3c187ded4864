"""Shorter LLVM code for kernels than numba writes, which compiles sooner and runs faster.

A *lean* kernel counts no references to arrays, and no index in it may be negative.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.errors import UnsupportedError
from numba.core.lowering import Lower
from numba.extending import intrinsic
from numba.np.arrayobj import load_item, populate_array, store_item

_CACHE_LINE_BYTES = 64
_EXACT = ("nsw",)  # tells LLVM that an offset never overflows


def scratch_of(dtype: types.Type, aligned: bool = True) -> Callable[..., Any]:
    """The function of a shape that gives zeros of this type. Call it outside any loop."""

    def scratch(typing: Any, *shape: Any) -> Any:
        kind = types.Array(dtype, len(shape), "C", aligned=aligned)

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if not hasattr(builder, "scratch"):
                raise UnsupportedError("Only a lean kernel has scratch.")
            lengths = cgutils.unpack_tuple(builder, values[0])
            strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(dtype)))]
            for length in reversed(lengths):
                strides.insert(0, builder.mul(strides[0], length))
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(_allocate(context, builder, strides[0]), array.data.type)
            populate_array(array, data, lengths, strides[1:], strides[-1], None)
            return array._getvalue()

        return kind(types.StarArgTuple([types.intp] * len(shape))), emit

    function: Callable[..., Any] = intrinsic(scratch)
    return function


scratch, int_scratch = scratch_of(types.float64), scratch_of(types.int64)


def _allocate(context: Any, builder: Any, size: Any) -> Any:
    """Zeroed memory that starts on a cache line."""
    line = size.type(_CACHE_LINE_BYTES)
    block = _call(builder, "PyMem_RawCalloc", builder.add(size, line), size.type(1))
    cgutils.guard_memory_error(context, builder, block, "No memory for a kernel's scratch.")
    builder.scratch.append(cgutils.alloca_once(builder, block.type))
    builder.store(block, builder.scratch[-1])
    past = builder.urem(builder.ptrtoint(block, size.type), line)
    return builder.gep(block, [builder.sub(line, past)])


def _call(builder: Any, name: str, *values: Any, result: Any = cgutils.voidptr_t) -> Any:
    kind = llvm.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


class LeanLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.scratch = []

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Return) and self.builder.scratch:
            if self.context.data_model_manager[self.fndesc.restype].contains_nrt_meminfo():
                raise UnsupportedError("A kernel with scratch cannot return an array.")
            for slot in self.builder.scratch:
                _call(
                    self.builder, "PyMem_RawFree", self.builder.load(slot), result=llvm.VoidType()
                )
        super().lower_inst(inst)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (cell := self._cell(value.name, index.name)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        array = self.typeof(value.name)
        item = load_item(self.context, self.builder, array, cell)
        return self.context.cast(self.builder, item, array.dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (cell := self._cell(target_var.name, index_var.name)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        array = self.typeof(target_var.name)
        item = self._cast_var(value_var, array.dtype)
        return store_item(self.context, self.builder, array, item, cell)

    def _cell(self, array_name: str, index_name: str) -> Any:
        """The address of one item of a contiguous array. None for any other kind of indexing."""
        context, builder = self.context, self.builder
        array, index = self.typeof(array_name), self.typeof(index_name)
        is_tuple = isinstance(index, types.BaseTuple)
        kinds = list(index) if is_tuple else [index]
        is_contiguous = isinstance(array, types.Array) and array.layout == "C"
        are_numbers = all(isinstance(kind, types.Integer) for kind in kinds)
        if not (is_contiguous and are_numbers and len(kinds) == array.ndim):
            return None
        model, fields = context.data_model_manager[array], self.loadvar(array_name)
        at, offset = self.loadvar(index_name), cgutils.intp_t(0)
        for axis, part in enumerate(cgutils.unpack_tuple(builder, at) if is_tuple else [at]):
            place = context.cast(builder, part, kinds[axis], types.intp)
            length = builder.extract_value(fields, [model.get_field_position("shape"), axis])
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, place, length, axis)
            if axis:
                place = builder.add(builder.mul(offset, length, flags=_EXACT), place, flags=_EXACT)
            offset = place
        return builder.gep(model.get(builder, fields, "data"), [offset], inbounds=True)
