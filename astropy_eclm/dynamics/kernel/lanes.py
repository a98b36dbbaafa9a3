"""Vector-instruction types for numba: eight numbers, or eight 3-vectors, as one value.

The eight lanes are the eight nodes of one integration step. Spelling the vectors
out, rather than hoping that loops get vectorised, lets each orbit keep its own
control flow while all arithmetic runs on whatever vector unit the machine has.
The operators + - * / mix floats, ``Lanes`` and ``Triple`` as broadcasting would.
Vectors are in double or in single precision, and the two do not mix.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.core import cgutils

from ..layout import WIDTH

DOUBLE = ir.VectorType(ir.DoubleType(), WIDTH)
SINGLE = ir.VectorType(ir.FloatType(), WIDTH)
INT = ir.IntType(32)
_FUSED = ("contract",)


class VectorType(types.Type):
    """The numba type of ``count`` vectors: 1 for ``Lanes``, 3 for a ``Triple``."""

    def __init__(self, count: int, single: bool) -> None:
        self.count, self.single = count, single
        self.part = SINGLE if single else DOUBLE
        super().__init__(f"eclm_{count}x{WIDTH}xf{32 if single else 64}")


@extending.register_model(VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        whole = kind.part if kind.count == 1 else ir.ArrayType(kind.part, 3)
        super().__init__(manager, kind, whole)


class Emitter:
    """Writes the instructions of an operation, on values as lists of 1 or 3 vectors."""

    def __init__(self, context: Any, builder: Any, single: bool) -> None:
        self.context, self.builder, self.single = context, builder, single
        self.add, self.sub, self.mul, self.truediv = (
            functools.partial(instruction, flags=_FUSED)
            for instruction in (builder.fadd, builder.fsub, builder.fmul, builder.fdiv)
        )

    def parts(self, value: Any, kind: Any) -> list:
        """Return a value's vectors; a number fills one."""
        if not isinstance(kind, VectorType):
            number = types.float32 if self.single else types.float64
            return [self.spread(self.context.cast(self.builder, value, kind, number))]
        if kind.count == 1:
            return [value]
        return [self.builder.extract_value(value, k) for k in range(3)]

    def whole(self, parts: list) -> Any:
        """Return one or three parts as one value."""
        return parts[0] if len(parts) == 1 else cgutils.pack_array(self.builder, parts)

    def shuffle(self, vector: Any, picks: list[int]) -> Any:
        """Return the lanes that ``picks`` numbers."""
        mask = ir.VectorType(INT, WIDTH)(picks)
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, number: Any) -> Any:
        """Return a number in every lane."""
        blank = ir.VectorType(number.type, WIDTH)(ir.Undefined)
        first = self.builder.insert_element(blank, number, INT(0))
        return self.shuffle(first, [0] * WIDTH)

    def total(self, vector: Any) -> Any:
        """Return the sum of the lanes, always added in the same order."""
        for span in WIDTH // 2, WIDTH // 4, WIDTH // 8:
            picks = [(k + span) % WIDTH for k in range(WIDTH)]
            vector = self.builder.fadd(vector, self.shuffle(vector, picks))
        return self.builder.extract_element(vector, INT(0))

    def call(self, name: str, *vectors: Any) -> Any:
        """Apply one of LLVM's mathematical functions."""
        kind = vectors[0].type
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(kind, [kind] * len(vectors)),
            f"llvm.{name}.v{WIDTH}f{32 if self.single else 64}",
        )
        return self.builder.call(function, vectors)

    def address(self, array: Any, kind: Any, offset: Any) -> Any:
        """Return the address of a vector of a contiguous array."""
        data = self.context.make_array(kind)(self.context, self.builder, array).data
        vector = SINGLE if kind.dtype == types.float32 else DOUBLE
        first = self.builder.bitcast(data, vector.as_pointer())
        return self.builder.gep(first, [offset])


def common_type(*kinds: Any) -> VectorType:
    """Return the type that values broadcast to."""
    vectors = [kind for kind in kinds if isinstance(kind, VectorType)]
    if len({kind.single for kind in vectors}) > 1:
        raise TypeError("single and double precision do not mix; narrow or widen")
    count = max((kind.count for kind in vectors), default=1)
    return VectorType(count, any(kind.single for kind in vectors))


def operation(result: Any, emit: Callable, *kinds: Any) -> tuple:
    """Return the signature and the code of ``emit(emitter, *lists_of_vectors)``."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, common_type(*kinds).single)
        return e.whole(emit(e, *map(e.parts, values, signature.args)))

    return result(*kinds), codegen


def lanewise(emit: Callable, *kinds: Any, single: bool | None = None) -> tuple:
    """Return an `operation` that applies ``emit`` to each component in turn."""
    common = common_type(*kinds)

    def each(e: Emitter, *operands: list) -> list:
        picks = ([x[k % len(x)] for x in operands] for k in range(common.count))
        return [emit(e, *vectors) for vectors in picks]

    result = common if single is None else VectorType(common.count, single)
    return operation(result, each, *kinds)


def _define_operator(function: Callable, name: str) -> None:
    def result(a: Any, b: Any) -> VectorType | None:
        vectors = sum(isinstance(x, VectorType) for x in (a, b))
        numbers = sum(isinstance(x, types.Number) for x in (a, b))
        return common_type(a, b) if vectors and vectors + numbers == 2 else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, codegen = lanewise(lambda e, a, b: getattr(e, name)(a, b), *signature.args)
        return codegen(context, builder, signature, values)

    extending.type_callable(function)(lambda context: result)
    extending.lower_builtin(function, VectorType, VectorType)(lower)
    extending.lower_builtin(function, VectorType, types.Number)(lower)
    extending.lower_builtin(function, types.Number, VectorType)(lower)


for _name in "add", "sub", "mul", "truediv":
    _define_operator(getattr(operator, _name), _name)
    _define_operator(getattr(operator, "i" + _name), _name)


Lanes: TypeAlias = Any
Triple: TypeAlias = Any

# The kernel allocates nothing, so it can do without numba's reference counting.
OPTIONS: dict = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},
}

_internal: Callable = functools.partial(njit, no_cpython_wrapper=True, **OPTIONS)

#: For a function that only compiled code calls. numba compiles it once more for each
#: integer constant that it is called with, so a large one should be given none.
compiled = _internal(forceinline=False)
#: For such a function if every step calls it, or if it has one caller.
inlined = _internal(forceinline=True)
#: For a large function with one caller, so that it is not optimised twice.
merged = _internal(inline="always")
intrinsic: Callable = extending.intrinsic

LANE_NUMBERS = np.arange(WIDTH, dtype=float)


@intrinsic
def spread(_: Any, x: Any) -> tuple:
    """Return a number in every lane."""
    return lanewise(lambda e, x: x, x)


@intrinsic
def zero_like(_: Any, x: Any) -> tuple:
    """Return zeros of the same shape and precision."""
    return lanewise(lambda e, x: x.type(None), x)


@intrinsic
def sqrt(_: Any, x: Any) -> tuple:
    """Return the square root of each lane."""
    return lanewise(lambda e, x: e.call("sqrt", x), x)


@intrinsic
def inverse_sqrt(_: Any, x: Any) -> tuple:
    """Return one over the square root of each lane."""
    return lanewise(lambda e, x: e.truediv(x.type([1] * WIDTH), e.call("sqrt", x)), x)


@intrinsic
def power(_: Any, x: Any, y: Any) -> tuple:
    """Raise each lane to a power."""
    return lanewise(lambda e, x, y: e.call("pow", x, y), x, y)


@intrinsic
def narrow(_: Any, x: Any) -> tuple:
    """Round to single precision, which is twice as fast."""
    return lanewise(lambda e, x: e.builder.fptrunc(x, SINGLE), x, single=True)


@intrinsic
def widen(_: Any, x: Any) -> tuple:
    """Return vectors in double precision."""
    return lanewise(
        lambda e, x: e.builder.fpext(x, DOUBLE) if e.single else x, x, single=False
    )


@intrinsic
def where_below(_: Any, x: Any, limit: Any, yes: Any, no: Any) -> tuple:
    """Return ``yes`` in the lanes where ``x < limit``, and ``no`` in the others."""

    def emit(e: Emitter, x: Any, limit: Any, yes: Any, no: Any) -> Any:
        return e.builder.select(e.builder.fcmp_ordered("<", x, limit), yes, no)

    return lanewise(emit, x, limit, yes, no)


def _comparison(relation: str, mask: int) -> Callable:
    def emit(e: Emitter, x: list, limit: list) -> list:
        below = e.builder.fcmp_ordered("<", x[0], limit[0])
        bits = e.builder.bitcast(below, ir.IntType(WIDTH))
        return [e.builder.icmp_unsigned(relation, bits, bits.type(mask))]

    return intrinsic(lambda _, x, limit: operation(types.boolean, emit, x, limit))


#: Tell whether any lane is less than a limit.
any_below = _comparison("!=", 0)
#: Tell whether every lane is less than a limit, and so is not NaN.
all_below = _comparison("==", -1)


@intrinsic
def triple(_: Any, x: Any, y: Any, z: Any) -> tuple:
    """Make 3-vectors from their components, each a number or ``Lanes``."""
    result = VectorType(3, common_type(x, y, z).single)
    return operation(result, lambda e, x, y, z: x + y + z, x, y, z)


@intrinsic
def split(_: Any, vectors: Any) -> tuple:
    """Return the three components of a ``Triple``."""
    result = types.UniTuple(VectorType(1, vectors.single), 3)
    return operation(result, lambda e, parts: parts, vectors)


@intrinsic
def dot(_: Any, a: Any, b: Any) -> tuple:
    """Return the scalar product in each lane."""

    def emit(e: Emitter, a: list, b: list) -> list:
        return [functools.reduce(e.add, map(e.mul, a, b))]

    return operation(VectorType(1, a.single), emit, a, b)


@intrinsic
def cross(_: Any, a: Any, b: Any) -> tuple:
    """Return the vector product in each lane."""

    def emit(e: Emitter, a: list, b: list) -> list:
        pairs = (1, 2), (2, 0), (0, 1)
        return [e.sub(e.mul(a[i], b[j]), e.mul(a[j], b[i])) for i, j in pairs]

    return operation(a, emit, a, b)


@intrinsic
def total(_: Any, x: Any) -> tuple:
    """Return the sum of the lanes: a number, or three for a ``Triple``."""
    number = types.float32 if x.single else types.float64
    result = number if x.count == 1 else types.UniTuple(number, 3)
    return operation(result, lambda e, parts: list(map(e.total, parts)), x)


@intrinsic
def lane(_: Any, x: Any, index: Any) -> tuple:
    """Return the content of one lane: a number, or three for a ``Triple``."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, False)
        parts = e.parts(values[0], x)
        return e.whole([builder.extract_element(part, values[1]) for part in parts])

    result = types.float64 if x.count == 1 else types.UniTuple(types.float64, 3)
    return result(x, types.intp), codegen


# A product with a matrix pairs each lane i with lane i ^ k, for every k in turn. Such
# swaps are far cheaper than spreading each lane, and the dearest, of the two halves of
# the vector, is needed only once.
_HALF = WIDTH // 2
_PARTNERS = np.arange(WIDTH) ^ np.arange(WIDTH)[:, None]


def for_mixing(matrix: np.ndarray) -> np.ndarray:
    """Arrange a square matrix for `mix`."""
    rows = np.repeat(_PARTNERS[[0, _HALF]], _HALF, axis=0)
    return matrix[rows, np.tile(_PARTNERS[:_HALF], (2, 1))]


@intrinsic
def mix(_: Any, matrix: Any, vectors: Any) -> tuple:
    """Return a matrix, arranged by `for_mixing`, times the lanes of a ``Triple``."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, vectors.single)
        places = _places(e, values[0], matrix, INT(0), WIDTH)
        rows = [builder.load(place, align=4) for place in places]
        results = []
        for part in e.parts(values[1], vectors):
            swaps = [e.shuffle(part, picks) for picks in _PARTNERS[:_HALF].tolist()]
            own, other = (
                functools.reduce(e.add, map(e.mul, half, swaps))
                for half in (rows[:_HALF], rows[_HALF:])
            )
            results.append(e.add(own, e.shuffle(other, _PARTNERS[_HALF].tolist())))
        return e.whole(results)

    return vectors(matrix, vectors), codegen


# In memory, Lanes are an array of shape (WIDTH,) and a Triple one of shape (3, WIDTH).


def _places(e: Emitter, array: Any, kind: Any, row: Any, count: int) -> list:
    first = e.address(array, kind, e.builder.mul(row, row.type(count)))
    return [e.builder.gep(first, [INT(k)]) for k in range(count)]


def _loading(array: Any, *index: Any) -> tuple:
    count = 3 if array.ndim - len(index) == 2 else 1

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, False)
        places = _places(e, values[0], array, values[1] if index else INT(0), count)
        return e.whole([builder.load(place, align=4) for place in places])

    return VectorType(count, array.dtype == types.float32)(array, *index), codegen


def _storing(array: Any, value: Any, *index: Any) -> tuple:
    if _loading(array, *index)[0].return_type != value:
        raise TypeError(f"{array} cannot hold {value}")

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, False)
        row = values[1] if index else INT(0)
        places = _places(e, values[0], array, row, value.count)
        for part, place in zip(e.parts(values[-1], value), places, strict=True):
            builder.store(part, place, align=4)
        return context.get_dummy_value()

    return types.none(array, *index, value), codegen


@intrinsic
def load(_: Any, array: Any) -> tuple:
    """Return an array as ``Lanes`` or a ``Triple``."""
    return _loading(array)


@intrinsic
def load_row(_: Any, array: Any, row: Any) -> tuple:
    """Return ``array[row]`` as ``Lanes`` or a ``Triple``."""
    return _loading(array, types.intp)


@intrinsic
def store(_: Any, array: Any, value: Any) -> tuple:
    """Write ``Lanes`` or a ``Triple`` to an array."""
    return _storing(array, value)


@intrinsic
def store_row(_: Any, array: Any, row: Any, value: Any) -> tuple:
    """Write ``Lanes`` or a ``Triple`` to ``array[row]``."""
    return _storing(array, value, types.intp)
