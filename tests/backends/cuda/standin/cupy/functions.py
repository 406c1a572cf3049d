"""CuPy's functions, computed by NumPy. Add one here, as CuPy has it, when the product needs it."""

from types import SimpleNamespace

import numpy as np

from cupy.arrays import ndarray, unwrap, wrap

# The parameters that each takes in CuPy 14, in order. Those before a bar must be device arrays.
SIGNATURES = {
    **dict.fromkeys(("all", "any", "max", "min", "nanmax", "nanmin"), "a | axis out keepdims"),
    **dict.fromkeys(("sum", "mean", "nansum", "argmax", "argmin"), "a | axis dtype out keepdims"),
    **dict.fromkeys(("std", "var"), "a | axis dtype out ddof keepdims"),
    **dict.fromkeys(("empty", "zeros", "ones"), "| shape dtype order"),
    **dict.fromkeys(("empty_like", "zeros_like", "ones_like"), "a | dtype order subok shape"),
    **dict.fromkeys(("concatenate", "stack"), "tup | axis out"),
    **dict.fromkeys(("count_nonzero", "expand_dims", "flip", "squeeze"), "a | axis"),
    **dict.fromkeys(("fft.fft", "fft.ifft", "fft.rfft", "fft.irfft"), "a | n axis norm"),
    **dict.fromkeys(("fft.fft2", "fft.ifft2"), "a | s axes norm"),
    **dict.fromkeys(("fft.fftshift", "fft.ifftshift"), "x | axes"),
    **dict.fromkeys(("ndim", "shape"), "a |"),
    "arange": "| start stop step dtype",
    "ascontiguousarray": "a | dtype",
    "broadcast_to": "array | shape",
    "clip": "a | a_min a_max out",
    "copyto": "dst | src casting where",
    "cumsum": "a | axis dtype out",
    "diff": "a | n axis",
    "einsum": "| subscripts first second",
    "full": "| shape fill_value dtype order",
    "full_like": "a | fill_value dtype order subok shape",
    "linalg.norm": "x | ord axis keepdims",
    "median": "a | axis",
    "moveaxis": "a | source destination",
    "nan_to_num": "x | copy nan posinf neginf",
    "pad": "array | pad_width mode",
    "ravel": "a | order",
    "reshape": "a | shape",
    "result_type": "| first second",
    "roll": "a | shift axis",
    "round": "a | decimals out",
    "swapaxes": "a | axis1 axis2",
    "take": "a | indices axis out",
    "tensordot": "a b | axes",
    "transpose": "a | axes",
    "vdot": "a b |",
    "where": "condition | x y",
}
UFUNC_OPTIONS = {"out", "dtype", "casting"}  # no `where`
SHARED_WITH_NUMPY = ("dtype", "finfo", "iinfo", "inf", "nan", "newaxis", "pi")


def lookup(name):
    if name in SIGNATURES:
        return _function(name)
    if members := [path for path in SIGNATURES if path.startswith(f"{name}.")]:
        return SimpleNamespace(**{path.split(".")[1]: _function(path) for path in members})
    found = vars(np).get(name)
    if isinstance(found, np.ufunc):
        return _ufunc(found)
    if name in SHARED_WITH_NUMPY or (isinstance(found, type) and issubclass(found, np.generic)):
        return found
    raise AttributeError(f"the stand-in for CuPy has no {name!r}: add it as CuPy has it")


def _function(path):
    arrays, others = (names.split() for names in SIGNATURES[path].split("|"))
    module, _, name = path.rpartition(".")
    implementation = getattr(getattr(np, module) if module else np, name)

    def function(*args, **kwargs):
        if len(args) > len(arrays + others) or not set(kwargs) <= set(others):
            raise TypeError(f"cupy.{path} takes only {', '.join(arrays + others)}")
        for parameter, value in zip(arrays, args, strict=False):
            if not all(isinstance(v, ndarray) for v in (value if parameter == "tup" else [value])):
                raise TypeError(f"cupy.{path} needs device arrays, not {type(value)}")
        result = _apply(implementation, args, kwargs)
        if name.startswith("empty"):
            result._memory.reshape(-1, order="A").view(np.uint8)[:] = 0xFF  # NaN, if ever read
        return result

    return function


def _ufunc(implementation):
    def function(*args, **kwargs):
        if not set(kwargs) <= UFUNC_OPTIONS:
            raise TypeError(f"Wrong arguments {kwargs}")
        if any(isinstance(value, list | tuple) for value in args):
            raise TypeError("Unsupported type: a sequence")
        return _apply(implementation, args, kwargs)

    return function


def _apply(implementation, args, kwargs):
    with np.errstate(all="ignore"):
        result = implementation(*unwrap(args), **{k: unwrap(v) for k, v in kwargs.items()})
    return wrap(result) if kwargs.get("out") is None else kwargs["out"]
