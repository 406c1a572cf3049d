"""NVIDIA's run-time compiler, from its wheel. It needs neither a driver nor a GPU."""

import ctypes
import functools
import re
from importlib import metadata
from pathlib import Path

from mgtiles.backends.cuda import kernels

WHEELS = ("nvidia-cuda-nvrtc-cu12", "nvidia-cuda-nvrtc")  # CUDA 12 still has sm_70
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class CompileError(RuntimeError):
    pass


@functools.cache
def library():
    installed = (found for wheel in WHEELS for found in metadata.distributions(name=wheel))
    wheel = next(installed, None)
    if wheel is None:
        raise ModuleNotFoundError(f"NVRTC is missing: pip install {WHEELS[0]}")
    paths = [Path(file.locate()) for file in wheel.files]
    # NVRTC opens its built-ins by bare name, which works once they are loaded.
    for pattern in ("libnvrtc-builtins.so.*", "libnvrtc.so.*"):
        loaded = ctypes.CDLL(str(next(path for path in paths if path.match(pattern))))
    return loaded


def version():
    major, minor = ctypes.c_int(), ctypes.c_int()
    library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return f"{major.value}.{minor.value}"


def architectures():
    """sm_70, or the oldest after it that this NVRTC knows, then sm_80 and sm_90."""
    count = ctypes.c_int()
    library().nvrtcGetNumSupportedArchs(ctypes.byref(count))
    known = (ctypes.c_int * count.value)()
    library().nvrtcGetSupportedArchs(known)
    return sorted({min(number for number in known if number >= 70), 80, 90})


def compile_log(source, architecture):
    """Compile to machine code as CuPy would. The log has the warnings and `ptxas -v`."""
    nvrtc, program, size = library(), ctypes.c_void_p(), ctypes.c_size_t()
    options = [*kernels.OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None)
    try:
        encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
        status = nvrtc.nvrtcCompileProgram(program, len(options), encoded)
        nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
        log = ctypes.create_string_buffer(size.value)
        nvrtc.nvrtcGetProgramLog(program, log)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if status:
        raise CompileError(log.value.decode())
    return log.value.decode()


def resources(log):
    """For each kernel in a log: its registers, and its bytes of shared memory, stack and spills."""
    patterns = {
        "registers": r"Used (\d+) registers",
        "shared": r"(\d+) bytes smem",
        "stack": r"(\d+) bytes stack frame",
        "spills": r"(\d+) bytes spill",
    }
    _, *parts = re.split(r"Compiling entry function '(\w+)'", log)
    return {
        kernel: {key: sum(map(int, re.findall(pattern, text))) for key, pattern in patterns.items()}
        for kernel, text in zip(parts[::2], parts[1::2], strict=True)
    }
