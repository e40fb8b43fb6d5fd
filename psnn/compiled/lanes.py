"""Eight float64 lanes that look like one number, for writing vector code as formulas.

Arithmetic on ``Lanes`` emits LLVM instructions while Numba compiles. LLVM maps the eight lanes
onto whatever registers the processor has. The operators are IEEE operations, in a fixed order
and never fused, so every processor computes the same bits. That matters because thousands of
Adam steps turn one differing last bit into a different model.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils

#: Numba's decorator, untyped because callers omit the first parameter of what it decorates.
intrinsic: Any = extending.intrinsic
WIDTH = 8
_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)


def _shuffle(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


class Lanes:
    """A vector value in the function being compiled."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        constant = isinstance(value, int | float)
        self.value = ir.Constant(_VECTOR, [float(value)] * WIDTH) if constant else value

    def _raw(self, other: Any) -> Any:
        return (other if isinstance(other, Lanes) else Lanes(self.builder, other)).value

    def __add__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fadd(self.value, self._raw(other)))

    def __sub__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fsub(self.value, self._raw(other)))

    def __mul__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fmul(self.value, self._raw(other)))

    def __truediv__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fdiv(self.value, self._raw(other)))

    def __rtruediv__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, other) / self

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __pow__(self, power: float) -> "Lanes":
        return self._call("sqrt") if power == 0.5 else NotImplemented

    def _call(self, name: str, *others: Any) -> "Lanes":
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * (1 + len(others)))
        callee = cgutils.get_or_insert_function(
            self.builder.module, kind, f"llvm.{name}.v{WIDTH}f64"
        )
        return Lanes(self.builder, self.builder.call(callee, [self.value, *map(self._raw, others)]))

    def fused(self, factor: Any, term: Any) -> "Lanes":
        """Return self * factor + term, rounded once where the processor can. Not for training."""
        return self._call("fmuladd", factor, term)

    __radd__, __rmul__ = __add__, __mul__

    def if_positive(self, then: Any, otherwise: Any) -> "Lanes":
        """Choose lane by lane."""
        test = self.builder.fcmp_ordered(">", self.value, self._raw(0))
        return Lanes(self.builder, self.builder.select(test, self._raw(then), self._raw(otherwise)))

    def round(self) -> "Lanes":
        """Round to the nearest whole number, by pushing the fraction out of the mantissa."""
        return self + 1.5 * 2**52 - 1.5 * 2**52

    def total(self) -> "Lanes":
        """Add the lanes, by halves, into every lane."""
        value = self
        for half in (4, 2, 1):
            partners = [lane ^ half for lane in range(WIDTH)]
            value = value + Lanes(self.builder, _shuffle(self.builder, value.value, partners))
        return value


class Memory:
    """A position in a contiguous float64 array. ``memory[i]`` is the i-th vector from there."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self.builder, self.pointer = builder, pointer

    @classmethod
    def of(cls, context: Any, builder: Any, kind: Any, array: Any) -> "Memory":
        """Point at the start of an array argument."""
        return cls(builder, context.make_array(kind)(context, builder, array).data)

    @classmethod
    def on_stack(cls, builder: Any, numbers: int) -> "Memory":
        """Reserve room for a multiple of eight numbers, without setting them."""
        slots = cgutils.alloca_once(builder, _VECTOR, size=numbers // WIDTH)
        return cls(builder, builder.bitcast(slots, _DOUBLE.as_pointer()))

    @classmethod
    def sums(cls, builder: Any, vectors: int) -> "Memory":
        """Make accumulators that start at zero. LLVM keeps them in registers."""
        memory = cls.on_stack(builder, vectors * WIDTH)
        for i in range(vectors):
            memory[i] = Lanes(builder, 0)
        return memory

    def skip(self, numbers: Any, times: Any = 1) -> "Memory":
        """Move on by ``numbers * times`` scalars."""
        factors = (_INT64(x) if isinstance(x, int) else x for x in (numbers, times))
        return Memory(self.builder, self.builder.gep(self.pointer, [self.builder.mul(*factors)]))

    def _vector(self, i: int) -> Any:
        return self.builder.bitcast(self.skip(i * WIDTH).pointer, _VECTOR.as_pointer())

    def __getitem__(self, i: int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._vector(i), align=8))

    def __setitem__(self, i: int, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._vector(i), align=8)

    def put(self, i: int, lanes: Lanes) -> None:
        """Store the first lane as the i-th scalar."""
        self.builder.store(
            self.builder.extract_element(lanes.value, _INT32(0)), self.skip(i).pointer
        )

    def integer(self, i: int) -> Any:
        """Read the memory as 32-bit integers, and load the i-th one."""
        integers = self.builder.bitcast(self.pointer, _INT32.as_pointer())
        return self.builder.sext(self.builder.load(self.builder.gep(integers, [_INT64(i)])), _INT64)

    def spread(self, i: int) -> Lanes:
        """Load the i-th scalar into every lane."""
        scalar = self.builder.load(self.skip(i).pointer)
        first = self.builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT32(0))
        return Lanes(self.builder, _shuffle(self.builder, first, [0] * WIDTH))


class Strided(Memory):
    """Memory in which ``memory[i]`` is a single lane of the i-th vector, copied to every lane."""

    def __getitem__(self, i: int) -> Lanes:
        return self.spread(i * WIDTH)


@contextmanager
def loop(builder: Any, stop: Any) -> Iterator[Any]:
    """Emit a loop from 0 to ``stop``, and yield its counter."""
    with cgutils.for_range(builder, stop) as counter:
        yield counter.index


def dot(left: Sequence[Any], right: Sequence[Any]) -> Any:
    """Sum the products, from left to right."""
    value = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        value = value + a * b
    return value


def fused_dot(left: Sequence[Lanes], right: Sequence[Lanes]) -> Lanes:
    """Do the same with fewer roundings. Not for training."""
    value = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        value = a.fused(b, value)
    return value


def solve(lower: dict[tuple[int, int], Lanes], right: Sequence[Lanes]) -> list[Lanes]:
    """Solve a positive definite system, given its entries on and below the diagonal."""
    matrix, x, size = dict(lower), list(right), len(right)
    for k in range(size):
        for i in range(k + 1, size):
            factor = matrix[i, k] / matrix[k, k]
            x[i] = x[i] - factor * x[k]
            for j in range(k + 1, i + 1):
                matrix[i, j] = matrix[i, j] - factor * matrix[j, k]
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            x[k] = x[k] - matrix[i, k] * x[i]
        x[k] = x[k] / matrix[k, k]
    return x
