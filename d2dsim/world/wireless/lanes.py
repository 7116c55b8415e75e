"""Eight floats at once, for kernels: as many as an entry of Jakes fading has standing waves.

LLVM vectorises only long loops, and splits these operations on processors that lack them. Indices
are not checked. Where lanes are wanted, a single number stands for eight of itself.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from d2dsim.optimize.kernels.jit import inlined
from d2dsim.world.wireless.fading_kernels import SINE

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes("lanes")


def _pick(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INT, len(order))(order))


def _as_lanes(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, _INT(0))
    return _pick(builder, first, first, [0] * WIDTH)


def _apply(name: str, kinds: tuple[Any, ...]) -> Any:
    """The signature and the code of LLVM's instruction or function `name`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [_as_lanes(builder, value) for value in arguments]
        if not name.startswith("llvm."):
            return getattr(builder, name)(*values)
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return _LANES(*[kind if kind == _LANES else types.float64 for kind in kinds]), build


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _load(_: Any, floats: Any, start: Any) -> Any:
    """The lanes of a contiguous array from `start` on, counted through all its axes."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _LANES(floats, types.int64), build


def _store(_: Any, floats: Any, start: Any, lanes: Any) -> Any:
    """Write what `load` reads."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(_as_lanes(builder, arguments[2]), address, align=8)

    return types.void(floats, types.int64, lanes), build


def _prefetch(_: Any, floats: Any, start: Any) -> Any:
    """Begin to fetch what `load` would read. It may lie beyond the array."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        address = builder.bitcast(_address(context, builder, *call), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to read, keep near, data

    return types.void(floats, types.int64), build


def _total(_: Any, reals: Any, imaginaries: Any) -> Any:
    """The sum of eight complex numbers, in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        even = [lane + WIDTH * part for lane in range(0, WIDTH, 2) for part in (0, 1)]
        odd, width = [lane + 1 for lane in even], WIDTH
        sums = builder.fadd(*(_pick(builder, arguments[0], arguments[1], n) for n in (even, odd)))
        while (width := width // 2) > 1:
            halves = (_pick(builder, sums, sums, [*range(n, n + width)]) for n in (0, width))
            sums = builder.fadd(*halves)
        number = context.make_complex(builder, types.complex128)
        number.real, number.imag = (builder.extract_element(sums, _INT(n)) for n in (0, 1))
        return number._getvalue()

    return types.complex128(_LANES, _LANES), build


Operation = Callable[..., Any]
load: Operation = intrinsic(_load)
store: Operation = intrinsic(_store)
prefetch: Operation = intrinsic(_prefetch)
total: Operation = intrinsic(_total)
plus: Operation = intrinsic(lambda _, a, b: _apply("fadd", (a, b)))
minus: Operation = intrinsic(lambda _, a, b: _apply("fsub", (a, b)))
times: Operation = intrinsic(lambda _, a, b: _apply("fmul", (a, b)))
#: a·b + c, in one instruction on processors that have it.
fma: Operation = intrinsic(lambda _, a, b, c: _apply("llvm.fmuladd", (a, b, c)))
absolute: Operation = intrinsic(lambda _, a: _apply("llvm.fabs", (a,)))
nearest: Operation = intrinsic(lambda _, a: _apply("llvm.rint", (a,)))


@inlined
def cosine(cycles: Any) -> Any:
    """cos(2π·cycles) in every lane, to 1e-15."""
    x = minus(0.25, absolute(minus(cycles, nearest(cycles))))
    q = times(x, x)
    r = times(q, q)
    low = fma(fma(SINE[3], q, SINE[2]), r, fma(SINE[1], q, SINE[0]))
    high = fma(fma(SINE[7], q, SINE[6]), r, fma(SINE[5], q, SINE[4]))
    return times(fma(high, times(r, r), low), x)
