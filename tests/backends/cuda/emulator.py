"""Build CUDA source with g++ and launch its kernels, refusing what a GPU would get wrong."""

import ctypes
import functools
import hashlib
import math
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("emulator.h")
BUILDS = Path(__file__).parents[3] / "build" / "emulator"
EXTRA_FLAGS = "MGTILES_EMULATOR_FLAGS"  # an environment variable
# -Bsymbolic, or a kernel named like a function of the C library would be taken for it.
FLAGS = ("-O1", "-shared", "-fPIC", "-fcf-protection=none", "-Wl,-Bsymbolic")

GRID_LIMITS = (2**31 - 1, 65535, 65535)
BLOCK_LIMITS = (1024, 1024, 64)
MOST_THREADS = 1024


class LaunchError(RuntimeError):
    """On a GPU this launch would fail, hang, or silently read the wrong bytes."""


class Pointer:
    """A device array as a kernel receives it: an address, with no shape or strides."""

    def __init__(self, array):
        self.array = array


def kernel_names(source, options):
    directives = [option for option in options if option.startswith("-D")]
    text = _compile("-E", *directives, source=source)
    return re.findall(r'extern "C"\s+__global__\s+void\s+(\w+)', text)


@functools.cache
def build(source, options):
    flags = (*FLAGS, *options, *os.environ.get(EXTRA_FLAGS, "").split())
    header = HEADER.read_text()
    digest = hashlib.sha256(repr((header, source, flags)).encode()).hexdigest()
    library = BUILDS / f"{digest[:24]}.so"
    if not library.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        exports = "".join(f"EXPORT_KERNEL({name})\n" for name in kernel_names(source, options))
        # Without the namespace, a template's shared arrays would escape AddressSanitizer.
        program = f"{header}\nnamespace {{\n{source}\n}}\n{exports}"
        with tempfile.TemporaryDirectory(dir=BUILDS) as folder:
            _compile(*flags, "-o", f"{folder}/built.so", source=program)
            Path(folder, "built.so").replace(library)
    return ctypes.PyDLL(str(library))  # which keeps the GIL, so launches never overlap


def launch(library, name, grid, block, arguments):
    grid, block = ([max(1, size) for size in (*sizes, 1, 1)[:3]] for sizes in (grid, block))
    limits = zip(grid + block, GRID_LIMITS + BLOCK_LIMITS, strict=True)
    if any(size > limit for size, limit in limits) or math.prod(block) > MOST_THREADS:
        raise LaunchError(f"{name}: a grid of {grid} blocks of {block} is beyond CUDA's limits")

    describe, run = (getattr(library, prefix + name) for prefix in ("signature_of_", "launch_"))
    describe.restype, run.restype = ctypes.c_char_p, ctypes.c_bool
    parameters = describe().decode().split()
    if len(parameters) != len(arguments):
        raise LaunchError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
    values = []
    for position, (parameter, argument) in enumerate(zip(parameters, arguments, strict=True)):
        code, value = _marshal(argument)
        if code != parameter and not (argument is None and parameter.startswith("*")):
            raise LaunchError(f"{name}: argument {position} is {code}, not {parameter}")
        values.append(value)

    addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    if not run((ctypes.c_uint * 6)(*grid, *block), addresses):
        raise LaunchError(f"{name}: some threads of a block never reach a barrier")


def _marshal(argument):
    """The type and the bytes that CuPy hands to the driver, by cupy/cuda/function.pyx."""
    if argument is None:
        return "null", np.zeros((), np.uintp)
    if isinstance(argument, Pointer):
        array = argument.array
        layout = "" if array.flags.c_contiguous else "strided "
        return f"{layout}*{array.dtype.str[1:]}", np.array(array.ctypes.data, np.uintp)
    value = np.array(argument)  # a Python int becomes 64 bits wide, and a float a double
    if value.size != 1:
        raise TypeError(f"a host array of shape {value.shape} cannot be passed to a kernel")
    return value.dtype.str[1:], value


def _compile(*flags, source):
    command = ["g++", "-x", "c++", "-", *flags]
    result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(result.stderr)
    return result.stdout
