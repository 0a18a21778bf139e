"""Vectors of single-precision numbers for numba, one lane for each of several points.

Kernels written with these read like code for one point, and work on ``WIDTH`` points at once. Real and
complex vectors mix with each other and with scalars under + - * and /. LLVM maps them onto whatever vector
instructions the processor has, so nothing here is particular to x86 or ARM.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, WIDTH), ir.VectorType(_INT, WIDTH)
_FUSE = ("contract", "nsz")

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
# Without wrappers for Python, a helper compiles in half the time.
helper = njit(
    nogil=True, error_model="numpy", fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True
)


class LanesType(types.Type):
    """Held as a tuple of vectors: the real part and, if complex, the imaginary part."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{WIDTH}x{parts}")


REAL, COMPLEX = LanesType(1), LanesType(2)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FLOATS, kind.parts))


def storage(*shape: int, parts: int = 2) -> NDArray[np.float32]:
    """Zeroed room for vectors, aligned to cache lines: (*shape, 2, WIDTH) if complex, else (*shape, WIDTH)."""
    size = int(np.prod(shape)) * parts * WIDTH
    raw = np.zeros(size + 16, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size].reshape(*shape, *(2,) * (parts - 1), WIDTH)


def _splat(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    return _shuffle(builder, builder.insert_element(vector, value, _INT(0)), vector, [0] * WIDTH)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, LanesType):
        return [builder.extract_value(value, part) for part in range(kind.parts)]
    if isinstance(kind, types.Complex):
        number = context.make_complex(builder, types.complex64, context.cast(builder, value, kind, types.c8))
        return [_splat(builder, number.real), _splat(builder, number.imag)]
    return [_splat(builder, context.cast(builder, value, kind, types.float32))]


def _operation(result: Any, build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """A signature and its code, from a function of the builder and each argument's parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_unpack(context, builder, k, v) for k, v in zip(signature.args, values, strict=True)]
        built = build(builder, *parts)
        return cgutils.pack_array(builder, built) if isinstance(built, list) else built

    return result(*kinds), generate


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, vectors)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(part) for part in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(a) == len(b) == 2:
        return _multiply_add(builder, _multiply(builder, a[:1], b), [None, a[1]], b)
    return [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]


def _multiply_add(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    total = list(total)
    for i, x in enumerate(a):
        for j, y in enumerate(b if x is not None else []):
            factor = builder.fneg(x) if i + j == 2 else x
            total[(i + j) % 2] = _call(builder, "fmuladd", factor, y, total[(i + j) % 2])
    return total


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(part, divisor) for part in a]


def _define_operator(symbol: Callable[..., Any], build: Callable[..., Any]) -> None:
    @type_callable(symbol)
    def _type(context: Any) -> Callable[..., Any]:
        def result(a: Any, b: Any) -> Any:
            if not (isinstance(a, LanesType) or isinstance(b, LanesType)):
                return None
            return COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in (a, b)) else REAL

        return result

    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(symbol, *pair)(_operation(REAL, build)[1])


for _name, _build in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define_operator(getattr(operator, _name), _build)
    _define_operator(getattr(operator, "i" + _name), _build)


@intrinsic
def spread(typer: Any, value: Any) -> Any:
    """A scalar in every lane."""
    return _operation(COMPLEX if isinstance(value, types.Complex) else REAL, lambda b, v: v, value)


@intrinsic
def add_product(typer: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a * b, in fused steps."""
    return _operation(total, _multiply_add, total, a, b)


@intrinsic
def conj(typer: Any, z: Any) -> Any:
    return _operation(COMPLEX, lambda b, v: [v[0], b.fneg(v[1])], z)


@intrinsic
def real(typer: Any, z: Any) -> Any:
    return _operation(REAL, lambda b, v: v[:1], z)


@intrinsic
def imaginary(typer: Any, z: Any) -> Any:
    return _operation(REAL, lambda b, v: v[1:], z)


@intrinsic
def join(typer: Any, real_part: Any, imaginary_part: Any) -> Any:
    return _operation(COMPLEX, lambda b, x, y: x + y, real_part, imaginary_part)


@intrinsic
def power(typer: Any, z: Any) -> Any:
    """The squared magnitude."""
    return _operation(REAL, lambda b, v: _multiply_add(b, _multiply(b, v[:1], v[:1]), v[1:], v[1:]), z)


@intrinsic
def root(typer: Any, x: Any) -> Any:
    return _operation(REAL, lambda b, v: [_call(b, "sqrt", v[0])], x)


@intrinsic
def choose(typer: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    """In each lane, ``if_less`` where a < b, else ``otherwise``."""

    def build(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> list[Any]:
        less = builder.fcmp_ordered("<", a[0], b[0])
        return [builder.select(less, y, n) for y, n in zip(yes, no, strict=True)]

    return _operation(COMPLEX if otherwise == COMPLEX else REAL, build, a, b, if_less, otherwise)


@intrinsic
def larger(typer: Any, a: Any, b: Any) -> Any:
    """The larger in each lane; b where a is NaN."""
    return _operation(REAL, lambda b, x, y: [b.select(b.fcmp_ordered(">", *x, *y), *x, *y)], a, b)


@intrinsic
def any_less(typer: Any, a: Any, b: Any) -> Any:
    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a[0], b[0]), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(types.boolean, build, a, b)


def _pointer(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any, size: int = 1
) -> Any:
    """The address of a contiguous array's vector number ``index * size``, unchecked."""
    data = builder.bitcast(context.make_array(kind)(context, builder, array).data, vector.as_pointer())
    return builder.gep(data, [builder.mul(index, index.type(size))])


def _loader(result: LanesType) -> Any:
    def load(typer: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = _pointer(context, builder, array, *values, _FLOATS, result.parts)
            parts = [builder.load(builder.gep(first, [_INT(i)]), align=4) for i in range(result.parts)]
            return cgutils.pack_array(builder, parts)

        return result(array, types.intp), generate

    return intrinsic(load)


load_real, load = _loader(REAL), _loader(COMPLEX)


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write vector number ``index``, counting in vectors of the value's own kind, as the loads do."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = _pointer(context, builder, array, values[0], values[1], _FLOATS, value.parts)
        for i, part in enumerate(_unpack(context, builder, value, values[2])):
            builder.store(part, builder.gep(first, [_INT(i)]), align=4)

    return types.void(array, types.intp, value), generate


@helper
def to_ticks(ticks: float) -> Any:
    """A delay in ticks as ``look_up`` takes it. All are shifted alike, and only differences count."""
    return np.int32(ticks - 2.0**32 * np.floor(ticks * 2.0**-32) - 2.0**31)


@intrinsic
def look_up(typer: Any, tables: Any, row: Any, bits: Any, ticks: Any, first: Any, second: Any) -> Any:
    """A cubic B-spline in ``tables[row]`` at the lag ``ticks[first] - ticks[second]``.

    tables: (rows, 2**bits + 3) complex64 coefficients for one period. ticks: (rays, WIDTH) int32, with
    2**32 to the period, so that a difference is exact and wraps by itself.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = context.make_array(tables)(context, builder, values[0])
        start = builder.gep(table.data, [builder.mul(values[1], builder.extract_value(table.shape, 1))])
        ends = [
            builder.load(_pointer(context, builder, ticks, values[3], i, _INTS), align=4) for i in values[4:]
        ]
        lag, shift = builder.sub(*ends), builder.trunc(values[2], _INT)
        cells = builder.lshr(lag, _splat(builder, builder.sub(_INT(32), shift)))
        within = builder.lshr(builder.shl(lag, _splat(builder, shift)), _INTS([8] * WIDTH))
        t = builder.fmul(builder.sitofp(within, _FLOATS), _FLOATS([2.0**-24] * WIDTH))
        addresses = [
            builder.gep(start, [builder.zext(builder.extract_element(cells, _INT(lane)), ir.IntType(64))])
            for lane in range(WIDTH)
        ]
        knots = _two_knots(builder, addresses, 0) + _two_knots(builder, addresses, 1)
        return cgutils.pack_array(builder, _spline(builder, knots, t))

    return COMPLEX(tables, types.intp, types.intp, ticks, types.intp, types.intp), generate


def _two_knots(builder: Any, addresses: list[Any], which: int) -> list[list[Any]]:
    """Load four floats for each lane and transpose them, which beats the processor's own gather."""
    quad = ir.VectorType(_FLOAT, 4)
    quads = [
        builder.load(builder.gep(builder.bitcast(a, quad.as_pointer()), [_INT(which)]), align=4)
        for a in addresses
    ]
    rows = []
    for lane in range(4):
        pieces = quads[lane::4]
        while len(pieces) > 1:
            order = list(range(2 * pieces[0].type.count))
            pieces = [_shuffle(builder, *pieces[i : i + 2], order) for i in range(0, len(pieces), 2)]
        rows.append(pieces[0])

    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        return _shuffle(builder, a, b, [base + p for base in range(0, WIDTH, 4) for p in pattern])

    knots = []
    for k in (0, 2):
        upper, lower = (mix(*rows[i : i + 2], (k, k + WIDTH, k + 1, k + 1 + WIDTH)) for i in (0, 2))
        knots.append([mix(upper, lower, (p, p + 1, p + WIDTH, p + 1 + WIDTH)) for p in (0, 2)])
    return knots


def _spline(builder: Any, knots: list[list[Any]], t: Any) -> list[Any]:
    """Six times the B-spline's value: the tables hold the 1/6."""

    def number(value: float) -> list[Any]:
        return [_FLOATS([value] * WIDTH)]

    after, before = [t], _subtract(builder, number(1.0), [t])
    total: list[Any] = []
    for near, outer, inner in ((before, knots[0], knots[1]), (after, knots[3], knots[2])):
        square = _multiply(builder, near, near)
        cube = _multiply(builder, square, near)
        weight = _multiply_add(
            builder, number(1.0), _subtract(builder, _add(builder, near, square), cube), number(3.0)
        )
        total = _multiply_add(builder, total, cube, outer) if total else _multiply(builder, cube, outer)
        total = _multiply_add(builder, total, weight, inner)
    return total
