"""Arrays by address.

Reference counts on arrays cost more than a hop does. So a kernel's state is one record whose fields hold addresses, and
an `Arena` on the Python side keeps the arrays behind them alive.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

ADDRESS = "i8"
_LINE = 64


def layout(**fields: str) -> np.dtype:
    """A record type from its fields' names and types."""
    return np.dtype(list(fields.items()), align=True)


class Arena:
    """Owns arrays for as long as a kernel may use their addresses."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []

    def hold(self, array: np.ndarray) -> int:
        """The address of the array's data."""
        array = np.ascontiguousarray(array)
        self._arrays.append(array)
        return int(array.__array_interface__["data"][0])

    def scratch(self, count: int, dtype: Any) -> int:
        """The address of uninitialised room that shares no cache line with another thread's."""
        address = self.hold(np.empty(count * np.dtype(dtype).itemsize + 2 * _LINE, np.uint8))
        return address + -address % _LINE


def on_large_pages(count: int, dtype: Any) -> np.ndarray:
    """An uninitialised array for random access. numpy asks for large pages only from 4 MB on."""
    size, page = count * np.dtype(dtype).itemsize, 2**21
    room = np.empty(size + 2 * page if size > page // 8 else size, np.uint8)
    start = -room.__array_interface__["data"][0] % page if len(room) > size else 0
    return room[start : start + size].view(dtype)


def rows_of(dtype: np.dtype) -> Any:
    """A compiled function (address, index) -> that row of an array of this record type."""
    row = numba.from_dtype(dtype)

    @intrinsic
    def row_at(_: Any, address: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            rows = builder.inttoptr(arguments[0], context.get_value_type(row))
            return builder.gep(rows, [arguments[1]])

        return row(types.int64, types.int64), generate

    return row_at


def _pointer_to(item: Any) -> Any:
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(item)(types.int64), generate

    return pointer


floats = _pointer_to(types.float64)
integers = _pointer_to(types.int64)
indices = _pointer_to(types.int32)


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """The bits of a float, which rise with it when it is positive: a logarithm for free."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def is_raised(_: Any, address: Any) -> Any:
    """Whether another thread has set this flag. The load is atomic, so that it is never lifted out of a loop."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        flag = builder.load_atomic(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), "monotonic", 8)
        return builder.icmp_signed("!=", flag, flag.type(0))

    return types.boolean(types.int64), generate


@intrinsic
def float_of(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start to bring this address into the cache. It need not be valid."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [builder.inttoptr(arguments[0], pointer), flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.none(types.int64), generate


@intrinsic
def mask_of(_: Any, condition: Any) -> Any:
    """All bits if the condition holds, else none. The compiler cannot see through it to make it a branch."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [builder.sext(arguments[0], word)], False)

    return types.int64(types.boolean), generate


@intrinsic
def folded_product(_: Any, first: Any, second: Any) -> Any:
    """The two halves of a 128-bit product, xored."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.xor(builder.trunc(product, word), builder.trunc(builder.lshr(product, wide(64)), word))

    return types.uint64(types.uint64, types.uint64), generate
