"""Explicit vector code for Numba, written as ordinary Python.

A function that uses these classes runs once, while Numba compiles, and each operation on them
emits an instruction. So Python's own loops, lists and `if` cost nothing when the kernel runs;
`loop` and `when` are the ones that remain in it. LLVM maps the vectors onto any processor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

TRIPLE, _, FEATURES = cpu_target.target_context.codegen().magic_tuple()
LANES = 16 if "+avx512f" in FEATURES else 8

BYTE, INT32, INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()
FLOATS, DOUBLES = ir.VectorType(FLOAT, LANES), ir.VectorType(DOUBLE, LANES)

BUILDER: ContextVar[ir.IRBuilder] = ContextVar("builder")
emit = BUILDER.get


def call(name: str, result: ir.Type, *arguments: ir.Value, flags: Sequence[str] = ()) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(emit().module, kind, name)
    return emit().call(function, arguments, fastmath=flags)


def _integer_operator(name: str) -> Callable[[Integer, IntegerLike], Integer]:
    return lambda a, b: Integer(getattr(emit(), name)(a.value, integer(b).value))


def _integer_comparison(symbol: str) -> Callable[[Integer, IntegerLike], Integer]:
    return lambda a, b: Integer(emit().icmp_signed(symbol, a.value, integer(b).value))


class Integer:
    """A 64-bit integer, or the outcome of comparing two."""

    def __init__(self, value: ir.Value) -> None:
        self.value = value

    __add__ = __radd__ = _integer_operator("add")
    __mul__ = __rmul__ = _integer_operator("mul")
    __sub__ = _integer_operator("sub")
    __and__ = _integer_operator("and_")
    __lt__ = _integer_comparison("<")
    __le__ = _integer_comparison("<=")
    __ge__ = _integer_comparison(">=")
    equals = _integer_comparison("==")

    def pointer(self, kind: ir.Type) -> ir.Value:
        return emit().inttoptr(self.value, kind.as_pointer())

    def word(self, index: IntegerLike) -> Integer:
        """An element of the int64 array at this address."""
        return Integer(emit().load(emit().gep(self.pointer(INT64), [integer(index).value])))


class Vector:
    """LANES float32 values. A product that is added to something becomes a fused multiply-add."""

    def __init__(self, value: ir.Value, factors: tuple[ir.Value, ir.Value] | None = None) -> None:
        self.value, self._factors = value, factors

    def __mul__(self, other: VectorLike) -> Vector:
        factors = self.value, vector(other).value
        return Vector(emit().fmul(*factors), factors)

    def __add__(self, other: VectorLike) -> Vector:
        other = vector(other)
        for product, rest in ((other, self), (self, other)):
            if product._factors:
                fused = call(f"llvm.fmuladd.v{LANES}f32", FLOATS, *product._factors, rest.value)
                return Vector(fused)
        return Vector(emit().fadd(self.value, other.value))

    def __neg__(self) -> Vector:
        factors = self._factors and (emit().fneg(self._factors[0]), self._factors[1])
        return Vector(emit().fneg(self.value), factors)

    def __sub__(self, other: VectorLike) -> Vector:
        return self + -vector(other)

    def __truediv__(self, other: VectorLike) -> Vector:
        return Vector(emit().fdiv(self.value, vector(other).value))

    __radd__, __rmul__ = __add__, __mul__

    def rounded(self) -> Vector:
        """The same value, but no longer a product to be fused."""
        return Vector(self.value)

    def inverse_root(self) -> Vector:
        """Of a finite, positive value. On x86 this is an estimate and one Newton step."""
        root = call(f"llvm.sqrt.v{LANES}f32", FLOATS, self.value, flags=["fast"])
        return Vector(emit().fdiv(vector(1).value, root, flags=["fast"]))

    def at_least(self, floor: VectorLike) -> Vector:
        """The larger of the two, and `floor` in place of NaN."""
        larger = emit().fcmp_ordered(">", self.value, vector(floor).value)
        return Mask(larger).select(self, floor)

    def at_most(self, ceiling: VectorLike) -> Vector:
        """The smaller of the two, and `ceiling` in place of NaN."""
        smaller = emit().fcmp_ordered("<", self.value, vector(ceiling).value)
        return Mask(smaller).select(self, ceiling)

    def present(self, other: Vector | None = None) -> Mask:
        """Where neither this nor the other is NaN."""
        return Mask(emit().fcmp_ordered("ord", self.value, (other or self).value))


IntegerLike: TypeAlias = Integer | int
VectorLike: TypeAlias = Vector | float


class Mask:
    def __init__(self, value: ir.Value) -> None:
        self.value = value

    def __and__(self, other: Mask) -> Mask:
        return Mask(emit().and_(self.value, other.value))

    def all(self) -> Integer:
        return Integer(call(f"llvm.vector.reduce.and.v{LANES}i1", ir.IntType(1), self.value))

    def select(self, chosen: VectorLike, otherwise: VectorLike = 0) -> Vector:
        return Vector(emit().select(self.value, vector(chosen).value, vector(otherwise).value))


def integer(value: IntegerLike) -> Integer:
    return value if isinstance(value, Integer) else Integer(INT64(value))


def vector(value: VectorLike) -> Vector:
    return value if isinstance(value, Vector) else Vector(FLOATS([float(value)] * LANES))


def total(values: Iterable[Vector]) -> Vector:
    first, *rest = values
    return sum(rest, first)


def shuffle(first: Vector, second: Vector, lanes: Iterable[int]) -> Vector:
    """The given lanes of two vectors laid end to end."""
    return Vector(emit().shuffle_vector(first.value, second.value, _indices(lanes)))


def _indices(lanes: Iterable[int]) -> ir.Value:
    return ir.VectorType(INT32, LANES)(list(lanes))


def broadcast(scalar: ir.Value) -> ir.Value:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    single = emit().insert_element(empty, scalar, INT32(0))
    return emit().shuffle_vector(single, empty, _indices([0] * LANES))


def lanes_within(first: Integer, count: Integer) -> Mask:
    """Where `first` plus the lane's number is in range(count)."""
    start, stop = (broadcast(emit().trunc(n.value, INT32)) for n in (first, count))
    return Mask(emit().icmp_unsigned("<", emit().add(start, _indices(range(LANES))), stop))


class Floats:
    """The address of float32 values. Indexing reads or writes the vector that starts there."""

    def __init__(self, address: Integer) -> None:
        self._first = address.pointer(FLOAT)

    def __getitem__(self, index: IntegerLike) -> Vector:
        return Vector(emit().load(self._at(index), align=4))

    def __setitem__(self, index: IntegerLike, value: VectorLike) -> None:
        emit().store(vector(value).value, self._at(index), align=4)

    def read(self, index: Integer, mask: Mask, otherwise: float) -> Vector:
        arguments = self._at(index), INT32(4), mask.value, vector(otherwise).value
        return Vector(call(f"llvm.masked.load.v{LANES}f32.p0", FLOATS, *arguments))

    def write(self, index: Integer, mask: Mask, value: Vector) -> None:
        arguments = value.value, self._at(index), INT32(4), mask.value
        for is_whole in both_ways(mask.all()):  # a masked store is slow on AMD
            if is_whole:
                self[index] = value
            else:
                call(f"llvm.masked.store.v{LANES}f32.p0", ir.VoidType(), *arguments)

    def every(self, stride: int, first: Integer, offset: IntegerLike) -> Vector:
        """Values an odd `stride` apart, from `first + offset` on; `offset` is below `stride`.

        A plain int makes for `stride` vector loads, and an Integer for LANES scalar ones.
        """
        if isinstance(offset, Integer):
            value = vector(0).value
            for lane in range(LANES):
                scalar = emit().load(self._at(first + offset + lane * stride, FLOAT))
                value = emit().insert_element(value, scalar, INT32(lane))
            return Vector(value)
        # With an odd stride no two values share a lane, so blends collect them, out of order.
        places = [divmod(offset + lane * stride, LANES) for lane in range(LANES)]
        mixed = self[first]
        for part in range(1, stride):
            blend = (lane + LANES * ((part, lane) in places) for lane in range(LANES))
            mixed = shuffle(mixed, self[first + part * LANES], blend)
        return shuffle(mixed, mixed, (lane for _, lane in places))

    def prefetch(self, index: IntegerLike) -> None:
        read, second_level, data = INT32(0), INT32(2), INT32(1)
        call("llvm.prefetch.p0", ir.VoidType(), self._at(index, BYTE), read, second_level, data)

    def _at(self, index: IntegerLike, kind: ir.Type = FLOATS) -> ir.Value:
        return emit().bitcast(emit().gep(self._first, [integer(index).value]), kind.as_pointer())


class Variable:
    """A vector that is carried from one turn of a `loop` to the next."""

    def __init__(self, start: VectorLike) -> None:
        self._slot = cgutils.alloca_once(emit(), FLOATS)
        self.set(start)

    def get(self) -> Vector:
        return Vector(emit().load(self._slot))

    def set(self, value: VectorLike) -> None:
        emit().store(vector(value).value, self._slot)

    def add(self, value: VectorLike) -> None:
        self.set(self.get() + value)


def add_lanes(values: Vector, address: Integer) -> None:
    """Add all lanes to the float64 at `address`."""
    target = address.pointer(DOUBLE)
    arguments = emit().load(target), emit().fpext(values.value, DOUBLES)
    name = f"llvm.vector.reduce.fadd.v{LANES}f64"
    emit().store(call(name, DOUBLE, *arguments, flags=["reassoc"]), target)


def loop(count: IntegerLike) -> Iterator[Integer]:
    """`range` at run time."""
    with cgutils.for_range(emit(), integer(count).value) as turn:
        yield Integer(turn.index)


def when(condition: Integer) -> Any:
    """`if` at run time, as a context manager."""
    return emit().if_then(condition.value)


def both_ways(condition: Integer) -> Iterator[bool]:
    """`if` and `else` at run time: the body is emitted once for each outcome."""
    with emit().if_else(condition.value) as branches:
        for outcome, branch in zip((True, False), branches, strict=True):
            with branch:
                yield outcome


@contextmanager
def denormals_as_zero() -> Iterator[None]:
    """Corrections decay towards zero in flat areas, and x86 is very slow on denormals."""
    if not TRIPLE.startswith("x86_64"):
        yield
        return
    saved, changed = (cgutils.alloca_once(emit(), INT32) for _ in range(2))
    call("llvm.x86.sse.stmxcsr", ir.VoidType(), saved)
    emit().store(emit().or_(emit().load(saved), INT32(0x8040)), changed)
    call("llvm.x86.sse.ldmxcsr", ir.VoidType(), changed)
    yield
    call("llvm.x86.sse.ldmxcsr", ir.VoidType(), saved)
