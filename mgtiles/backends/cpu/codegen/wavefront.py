"""Run several row kernels down a plane together, each a few rows behind the one that feeds it.

What one kernel writes is then still in the cache when the next reads it.
"""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from mgtiles.backends.cpu.codegen import simd
from mgtiles.backends.cpu.codegen.jit import callback
from mgtiles.backends.cpu.codegen.layout import Plane, Rows, address
from mgtiles.backends.cpu.codegen.simd import Integer, Vector, emit, loop

SIGNATURE = types.void(*[types.int64] * 4)
LEDGER = np.dtype([("energy", np.float64), ("stride", np.float64), ("momentum", np.float64)])

_compiling = threading.Lock()  # so that threads which start together share one copy of each kernel


class Turn(NamedTuple):
    """What changes from one call of a row kernel to the next."""

    row: Integer
    ledger: Integer  # the address of this sweep's LEDGER

    def log_energy(self, energy: Vector) -> None:
        simd.add_lanes(energy, self.ledger)

    def stride(self) -> Vector:
        return _number(self.ledger.word(1))

    def momentum(self) -> Vector:
        return _number(self.ledger.word(2))


class Timing(NamedTuple):
    """A stage is called for each row in range(rows), at the time `start + period * row`."""

    rows: int
    start: int = 0
    period: int = 1


@dataclass(frozen=True)
class Stage:
    """A row kernel with its arguments.

    The kernel's first parameter is a Turn. The next ones are given by `arguments`: an Integer by
    an int, Rows by a table, a Plane by an array, and a NamedTuple of Vectors by floats (a float64
    array is not copied, and may change between runs). Its keyword-only parameters are given by
    `constants`, and each set of those is compiled apart.
    """

    kernel: Callable[..., None]
    timing: Timing
    arguments: tuple[Any, ...]
    constants: tuple[tuple[str, Any], ...]


def stage(kernel: Callable[..., None], timing: Timing, *arguments: Any, **constants: Any) -> Stage:
    values = (
        np.ascontiguousarray(value, np.float64) if issubclass(kind, tuple) else value
        for kind, value in zip(_kinds(kernel), arguments, strict=True)
    )
    return Stage(kernel, timing, tuple(values), tuple(constants.items()))


class Wavefront:
    """Stages that are due at the same time run in the order given."""

    def __init__(self, planes: int, stages: Sequence[Stage]) -> None:
        self._stages = stages  # they own the arrays that the words below point to
        with _compiling:
            records, self._drive = [_record(each) for each in stages], _driver().ctypes
        width = max(map(len, records))
        self._records = np.array([each + [0] * (width - len(each)) for each in records], np.int64)
        self._calls = _schedule(tuple(each.timing for each in stages))
        pointers = address(self._records), self._records.strides[0], address(self._calls)
        self._plan = np.array([planes, len(self._calls), *pointers], np.int64)

    def run(self, ledgers: NDArray[np.void] | None = None) -> None:
        """Sweep each plane once for each ledger, without the GIL."""
        ledgers = np.zeros(1, LEDGER) if ledgers is None else ledgers
        self._drive(address(self._plan), address(ledgers), len(ledgers), LEDGER.itemsize)


@lru_cache(maxsize=128)
def _schedule(timings: tuple[Timing, ...]) -> NDArray[np.int64]:
    """The stage and the row of every call, in order."""
    counts, starts, periods = np.array(timings, np.int64).T
    stages = np.repeat(np.arange(len(timings)), counts)
    rows = np.concatenate([np.arange(each) for each in counts])
    order = np.argsort(starts[stages] + periods[stages] * rows, kind="stable")
    return np.stack([stages[order], rows[order]], axis=1)


def _drive(plan: Integer, ledgers: Integer, sweeps: Integer, ledger_size: Integer) -> None:
    planes, length, records, record_size, calls = map(plan.word, range(5))
    kind = ir.FunctionType(ir.VoidType(), [simd.INT64] * 4)
    with simd.denormals_as_zero():
        for plane in loop(planes):
            for sweep in loop(sweeps):
                for index in loop(length):
                    record = records + record_size * calls.word(2 * index)
                    words = record, plane, calls.word(2 * index + 1), ledgers + ledger_size * sweep
                    emit().call(record.word(0).pointer(kind), [word.value for word in words])


@cache
def _driver() -> Any:
    return _compile(_drive, _drive, ())


@cache
def _kinds(kernel: Callable[..., None]) -> list[type]:
    _, *parameters = inspect.signature(kernel, eval_str=True).parameters.values()
    return [each.annotation for each in parameters if each.kind != each.KEYWORD_ONLY]


def _encode(kind: type, value: Any) -> list[int]:
    if kind is Integer:
        return [value]
    if kind is Plane:
        return [address(value), *value.strides[:2]]
    return [address(value)]


def _decode(kind: Any, words: Iterator[Integer], plane: Integer) -> Any:
    if kind is Integer:
        return next(words)
    if kind is Rows:
        return Rows(next(words))
    if kind is Plane:
        return Plane(next(words) + plane * next(words), next(words))
    numbers = next(words)
    return kind(*(_number(numbers.word(index)) for index in range(len(kind._fields))))


def _record(stage: Stage) -> list[int]:
    """The address of the compiled kernel, then its arguments."""
    words = [_compile_stage(stage.kernel, stage.constants).address]
    for kind, value in zip(_kinds(stage.kernel), stage.arguments, strict=True):
        words += _encode(kind, value)
    return words


def _number(word: Integer) -> Vector:
    double = emit().bitcast(word.value, simd.DOUBLE)
    return Vector(simd.broadcast(emit().fptrunc(double, simd.FLOAT)))


@cache
def _compile_stage(kernel: Callable[..., None], constants: tuple[tuple[str, Any], ...]) -> Any:
    def body(record: Integer, plane: Integer, row: Integer, ledger: Integer) -> None:
        words = map(record.word, count(1))
        arguments = [_decode(kind, words, plane) for kind in _kinds(kernel)]
        kernel(Turn(row, ledger), *arguments, **dict(constants))

    return _compile(body, kernel, constants)


def _compile(body: Callable[..., None], source: Callable[..., None], variant: object) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, words: Any) -> Any:
        # Left alone, LLVM spills vectors across cache lines.
        builder.function.attributes.alignstack = 64
        builder.function.attributes.add("noinline")
        token = simd.BUILDER.set(builder)
        body(*map(Integer, words))
        simd.BUILDER.reset(token)
        return context.get_dummy_value()

    traced: Any = intrinsic(lambda context, a, b, c, d: (SIGNATURE, generate))
    return callback(lambda a, b, c, d: traced(a, b, c, d), SIGNATURE, source, variant)
