"""Numbers that hold one value for each of eight draws, so that one instruction serves them all.

A kernel written with these packs reads like the scalar algorithm. Lanes never mix: a draw's result
does not depend on its neighbours, and so not on the chunk size or the thread count either. Where
draws would branch apart, a comparison gives a mask and `where` picks a value for each lane. LLVM
splits a pack over narrower registers on processors without 512-bit vectors.

The functions below only name operations. They work inside compiled code alone. This module and
`support/compilation.py` hold all that fblsec uses of Numba below its public API.
"""

import mmap
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import make_array, populate_array

LANES = 8

# For annotations: a real or complex pack, an array of packs, and a truth value for each lane.
Pack: TypeAlias = Any
Packs: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_PAIR = ir.LiteralStructType([_DOUBLES, _DOUBLES])
_HUGE_FROM = 2**21  # bytes
_FUSED = ("contract",)  # lets a multiplication and an addition fuse, and nothing else


class PackType(types.Type):
    """The Numba type of a pack."""


_REAL, _COMPLEX, _MASK = PackType("RealPack"), PackType("ComplexPack"), PackType("MaskPack")
_LAYOUTS = {_REAL: _DOUBLES, _COMPLEX: _PAIR, _MASK: ir.VectorType(ir.IntType(1), LANES)}


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, _LAYOUTS[kind])


def _named(name: str) -> Callable[..., Any]:
    def operation(*_: Any) -> Any:
        raise TypeError(f"{name} works in compiled code only")

    operation.__name__ = operation.__qualname__ = name
    return operation


splat = _named("splat")  # a number, in every lane
pair = _named("pair")  # a complex pack from its real and imaginary parts
where = _named("where")  # where(mask, a, b)
any_lane = _named("any_lane")
maximum = _named("maximum")
sqrt = _named("sqrt")
nearest = _named("nearest")  # the nearest whole number
conj = _named("conj")
add_product = _named("add_product")  # total + a b, in four fused instructions
inner = _named("inner")  # Re(conj(a) b)
exponent = _named("exponent")  # floor(log2 x), for normal x > 0
power_of_two = _named("power_of_two")  # 2^n, for whole n from -1022 to 1023


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _pair(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), real, 0), imag, 1)


def _parts(builder: Any, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        signature = ir.FunctionType(_DOUBLES, [_DOUBLES])
        full_name = f"llvm.{name}.v{LANES}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, full_name), [value]
        )

    return emit


def _arithmetic(instruction: str) -> Callable[..., Any]:
    """One instruction on each part; a real operand applies to both parts of a complex one."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        if _PAIR not in (a.type, b.type):
            return getattr(builder, instruction)(a, b, flags=_FUSED)
        left, right = (_parts(builder, x) if x.type == _PAIR else (x, x) for x in (a, b))
        return _pair(builder, emit(builder, left[0], right[0]), emit(builder, left[1], right[1]))

    return emit


_add, _subtract, _scale, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    (p, q), (r, s) = _parts(builder, a), _parts(builder, b)
    real = _subtract(builder, _scale(builder, p, r), _scale(builder, q, s))
    return _pair(builder, real, _add(builder, _scale(builder, p, s), _scale(builder, q, r)))


def _add_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    (x, y), (p, q), (r, s) = (_parts(builder, each) for each in (total, a, b))
    real = _subtract(builder, _add(builder, x, _scale(builder, p, r)), _scale(builder, q, s))
    imag = _add(builder, _add(builder, y, _scale(builder, p, s)), _scale(builder, q, r))
    return _pair(builder, real, imag)


def _inner(builder: Any, a: Any, b: Any) -> Any:
    return _add(builder, *_parts(builder, _scale(builder, a, b)))


def _conj(builder: Any, a: Any) -> Any:
    real, imag = _parts(builder, a)
    return _pair(builder, real, builder.fneg(imag))


def _where(builder: Any, mask: Any, a: Any, b: Any) -> Any:
    if a.type != _PAIR:
        return builder.select(mask, a, b)
    parts = zip(_parts(builder, a), _parts(builder, b), strict=True)
    return _pair(builder, *(builder.select(mask, x, y) for x, y in parts))


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _any_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, _INTEGERS), _INTEGERS([52] * LANES))
    return builder.sitofp(builder.sub(biased, _INTEGERS([1023] * LANES)), _DOUBLES)


def _power_of_two(builder: Any, value: Any) -> Any:
    biased = builder.add(builder.fptosi(value, _INTEGERS), _INTEGERS([1023] * LANES))
    return builder.bitcast(builder.shl(biased, _INTEGERS([52] * LANES)), _DOUBLES)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _define(functions: list[Any], rules: dict[str, tuple[Any, Callable[..., Any]]]) -> None:
    """Teach Numba an operation.

    A rule's key spells its operands: r for a real pack or a plain number, c for a complex pack, m
    for a mask. Its value is the result's type and the function that emits the instructions.
    """
    letters = {_REAL: "r", _COMPLEX: "c", _MASK: "m"}

    def rule_for(kinds: tuple[Any, ...]) -> Any:
        plain = types.Float | types.Integer
        return rules.get(
            "".join("r" if isinstance(k, plain) else letters.get(k, "?") for k in kinds)
        )

    def result_of(*kinds: Any) -> Any:
        ours = splat in functions or any(kind in letters for kind in kinds)
        rule = rule_for(kinds) if ours else None
        return rule[0] if rule else None

    def lower(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        packs = [
            value
            if kind in letters
            else _splat(builder, context.cast(builder, value, kind, types.f8))
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return rule_for(signature.args)[1](builder, *packs)

    arity = len(next(iter(rules)))
    typer = (  # Numba reads the typer's argument list
        lambda a: result_of(a),
        lambda a, b: result_of(a, b),
        lambda a, b, c: result_of(a, b, c),
    )[arity - 1]
    operands: Any = {
        1: [(PackType,)],
        2: [(PackType, PackType), (PackType, types.Number), (types.Number, PackType)],
        3: [(PackType, types.Any, types.Any)],
    }[arity]
    for function in functions:
        type_callable(function)(lambda _: typer)
        for kinds in [(types.Number,)] if function is splat else operands:
            lower_builtin(function, *kinds)(lower)


_define([operator.add, operator.iadd], {"rr": (_REAL, _add), "cc": (_COMPLEX, _add)})
_define([operator.sub, operator.isub], {"rr": (_REAL, _subtract), "cc": (_COMPLEX, _subtract)})
_define(
    [operator.mul, operator.imul],
    {
        "rr": (_REAL, _scale),
        "rc": (_COMPLEX, _scale),
        "cr": (_COMPLEX, _scale),
        "cc": (_COMPLEX, _multiply),
    },
)
_define([operator.truediv], {"rr": (_REAL, _divide)})
_define([operator.neg], {"r": (_REAL, lambda builder, a: builder.fneg(a))})
_define([operator.gt], {"rr": (_MASK, _comparison(">"))})
_define([operator.lt], {"rr": (_MASK, _comparison("<"))})
_define([operator.ge], {"rr": (_MASK, _comparison(">="))})
_define([operator.and_], {"mm": (_MASK, lambda builder, a, b: builder.and_(a, b))})
_define([operator.or_], {"mm": (_MASK, lambda builder, a, b: builder.or_(a, b))})
_define([operator.invert], {"m": (_MASK, lambda builder, a: builder.not_(a))})
_define([splat], {"r": (_REAL, lambda _, a: a)})
_define([pair], {"rr": (_COMPLEX, _pair)})
_define([where], {"mrr": (_REAL, _where), "mcc": (_COMPLEX, _where)})
_define([any_lane], {"m": (types.boolean, _any_lane)})
_define([maximum], {"rr": (_REAL, _maximum)})
_define([sqrt], {"r": (_REAL, _llvm("sqrt"))})
_define([nearest], {"r": (_REAL, _llvm("rint"))})
_define([conj], {"c": (_COMPLEX, _conj)})
_define([add_product], {"ccc": (_COMPLEX, _add_product)})
_define([inner], {"cc": (_REAL, _inner)})
_define([exponent], {"r": (_REAL, _exponent)})
_define([power_of_two], {"r": (_REAL, _power_of_two)})


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], owner: Any) -> Any:
    array = make_array(kind)(context, builder)
    item = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
    strides = [item]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=item, meminfo=owner)
    return array._getvalue()


def _bytes(context: Any, builder: Any, element: Any, shape: list[Any]) -> Any:
    size = context.get_constant(types.intp, context.get_abi_sizeof(_LAYOUTS[element]))
    for length in shape:
        size = builder.mul(size, length)
    return size


def _ask_for_huge_pages(builder: Any, data: Any, size: Any) -> None:
    """As NumPy does. Mapping small pages one by one takes longer than a step on large arrays."""
    word, number = size.type, ir.IntType(32)
    with builder.if_then(builder.icmp_signed(">=", size, word(_HUGE_FROM))):
        page = builder.and_(builder.ptrtoint(data, word), word(-mmap.PAGESIZE))
        signature = ir.FunctionType(number, [word, word, number])
        advise = cgutils.get_or_insert_function(builder.module, signature, "madvise")
        builder.call(advise, [page, size, number(mmap.MADV_HUGEPAGE)])


def _zeros_of(element: PackType) -> Any:
    @intrinsic
    def zeros(_: Any, lengths: Any) -> Any:
        kind = types.Array(element, len(lengths), "C")

        def emit(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
            shape = cgutils.unpack_tuple(builder, values[0])
            size = _bytes(context, builder, element, shape)
            owner = context.nrt.meminfo_alloc_aligned(builder, size, 8 * LANES)
            data = context.nrt.meminfo_data(builder, owner)
            if hasattr(mmap, "MADV_HUGEPAGE"):
                _ask_for_huge_pages(builder, data, size)
            cgutils.memset(builder, data, size, 0)
            return _array(context, builder, kind, data, shape, owner)

        return kind(types.UniTuple(types.intp, len(lengths))), emit

    return zeros


real_zeros, complex_zeros = _zeros_of(_REAL), _zeros_of(_COMPLEX)  # each takes a shape


def _numbers_of(_: Any, packs: Any) -> Any:
    """An array of packs seen as plain numbers, (values, LANES). It does not own the memory."""
    kind = types.Array(types.f8, 2, "C")

    def emit(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
        array = make_array(packs)(context, builder, values[0])
        size = _bytes(context, builder, packs.dtype, [array.nitems])
        shape = [builder.udiv(size, size.type(8 * LANES)), size.type(LANES)]
        return _array(context, builder, kind, array.data, shape, None)

    return kind(packs), emit


numbers_of: Any = intrinsic(_numbers_of)
