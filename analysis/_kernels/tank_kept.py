"""Matching spectra with replicas that were kept as small integers, be they modelled or measured.

``tank_scores`` in ``methods/tank/replicas.py`` is the readable definition.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from tanklab.analysis._kernels.jit import intrinsic
from tanklab.analysis._kernels.simd import (
    COMPLEX,
    INT,
    WIDTH,
    abs2,
    add_product,
    address,
    broadcast,
    conj,
    kernel,
    sqrt,
    store,
)


@kernel
def kept_kernel(kept: Any, receivers: int, spectra: Any, scores: Any) -> None:
    """kept: (G, L * M * 2 * WIDTH) integers, of L ``receivers``. scores: (G, WIDTH).

    spectra: (rows, M), padded with silence to an even number of rows, and at least four.
    Each pass takes two couples of receivers, whose sums all stay in registers.
    """
    rows, bins = spectra.shape
    once = 1.0 / (rows // 2 - 1)  # every couple is in that many passes
    for group in range(len(scores)):
        total, first, last = broadcast(0.0), group * receivers, receivers - 1
        for i in range(0, rows, 2):
            for j in range(i + 2, rows, 2):
                at_a, at_b = (first + i) * bins, (first + i + 1) * bins
                at_c, at_d = (first + min(j, last)) * bins, (first + min(j + 1, last)) * bins
                ab = ac = ad = bc = bd = cd = broadcast(0j)
                own = broadcast(0.0)
                for k in range(bins):
                    a = conj(_load_integers(kept, at_a + k)) * spectra[i, k]
                    b = conj(_load_integers(kept, at_b + k)) * spectra[i + 1, k]
                    c = conj(_load_integers(kept, at_c + k)) * spectra[j, k]
                    d = conj(_load_integers(kept, at_d + k)) * spectra[j + 1, k]
                    for at in (at_a, at_b, at_c, at_d):
                        _prefetch(kept, at + k + receivers * bins)
                    own = own + ((abs2(a) + abs2(b)) + (abs2(c) + abs2(d)))
                    ab, cd = add_product(ab, a, conj(b)), add_product(cd, c, conj(d))
                    ac, ad = add_product(ac, a, conj(c)), add_product(ad, a, conj(d))
                    bc, bd = add_product(bc, b, conj(c)), add_product(bd, b, conj(d))
                within = own + 2.0 * (sqrt(abs2(ab)) + sqrt(abs2(cd)))
                between = sqrt(abs2(ac)) + sqrt(abs2(ad)) + sqrt(abs2(bc)) + sqrt(abs2(bd))
                total = total + once * within + 2.0 * between
        store(scores, group, total)


@intrinsic
def _load_integers(typer: Any, array: Any, index: Any) -> Any:
    """Complex vector number ``index`` of an array of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = address(context, builder, array, values[0], values[1], _vector_of(array), 2)
        parts = [builder.load(builder.gep(first, [INT(i)]), align=1) for i in range(2)]
        return cgutils.pack_array(builder, [builder.sitofp(part, COMPLEX.vector) for part in parts])

    return COMPLEX(array, types.intp), generate


@intrinsic
def _prefetch(typer: Any, array: Any, index: Any) -> Any:
    """Ask for that vector ahead of its use. It may lie past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.bitcast(
            address(context, builder, array, values[0], values[1], _vector_of(array), 2), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [first.type, INT, INT, INT])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [first, INT(0), INT(3), INT(1)])  # to read, into every cache, as data

    return types.void(array, types.intp), generate


def _vector_of(array: Any) -> Any:
    return ir.VectorType(ir.IntType(array.dtype.bitwidth), WIDTH)
