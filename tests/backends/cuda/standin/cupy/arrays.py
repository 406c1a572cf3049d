"""Device arrays, and the only ways between them and the host."""

import operator

import numpy as np
from cupyx import is_pinned

from cupy.cuda import Device, activity, get_current_stream, get_default_memory_pool

METHODS = "all any argmax argmin clip conj cumsum max mean min ravel round squeeze std sum var"


def wrap(result):
    """NumPy's answer as CuPy gives it: even a reduction to one number stays on the device."""
    if isinstance(result, tuple | list):
        return type(result)(map(wrap, result))
    if isinstance(result, np.ndarray | np.generic):
        return ndarray(np.asarray(result))
    return result


def unwrap(value):
    if isinstance(value, tuple | list):
        return type(value)(map(unwrap, value))
    if isinstance(value, np.ndarray):
        raise TypeError(f"Unsupported type {type(value)}")
    return value._local() if isinstance(value, ndarray) else value


def array(obj, dtype=None, copy=True, order="K"):
    if isinstance(obj, ndarray):
        obj = obj if obj.device.id == Device().id else obj.copy()
        return obj.astype(dtype or obj.dtype, order, copy=bool(copy))
    if isinstance(obj, tuple | list) and obj and all(isinstance(item, ndarray) for item in obj):
        return wrap(np.array(unwrap(obj), dtype))
    host = np.array(obj, dtype, order=order)
    layout = "F" if host.flags.fnc else "C"
    activity.update({"uploads": 1, "uploaded bytes": host.nbytes})
    return wrap(host.astype(host.dtype.newbyteorder("="), layout))


def asarray(a, dtype=None, order="K"):
    return array(a, dtype, copy=None, order=order)


def asnumpy(a, *, out=None):
    return a.get(out=out) if isinstance(a, ndarray) else np.asarray(a, order="C")


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    __module__ = "cupy"
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, memory, device=None):
        if memory.dtype.kind not in "biufc" or not memory.dtype.isnative:
            raise ValueError(f"Unsupported dtype {memory.dtype}")
        owner = memory.base if isinstance(memory.base, np.ndarray) else memory
        if not get_default_memory_pool().holds(owner):
            get_default_memory_pool().charge(owner)
        self._memory = memory
        self.device = device or Device()

    def _local(self):
        if self.device.id != Device().id:
            raise ValueError(f"the array is on device {self.device.id}, not the current one")
        return self._memory

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        import cupy

        if method != "__call__":
            return NotImplemented
        if "out" in options:
            (options["out"],) = options["out"]
        return getattr(cupy, ufunc.__name__)(*inputs, **options)

    def __array_function__(self, function, types, args, kwargs):
        import cupy

        if not all(issubclass(kind, ndarray) for kind in types):
            return NotImplemented
        path = ".".join([*function.__module__.split(".")[1:], function.__name__])
        return operator.attrgetter(path)(cupy)(*args, **kwargs)

    @property
    def __cuda_array_interface__(self):
        return {**self._memory.__array_interface__, "stream": 1}

    def __getattr__(self, name):
        import cupy

        if name in ("shape", "dtype", "ndim", "size", "nbytes", "itemsize", "strides", "flags"):
            return getattr(self._memory, name)
        if name in ("T", "real", "imag"):
            return wrap(getattr(self._memory, name))
        if name in METHODS.split():
            return lambda *args, **kwargs: getattr(cupy, name)(self, *args, **kwargs)
        raise AttributeError(f"the stand-in's arrays have no {name!r}: add it as CuPy has it")

    def __getitem__(self, index):
        return ndarray(np.asarray(self._memory[_index(index)]), self.device)

    def __setitem__(self, index, value):
        if not isinstance(value, ndarray) and np.ndim(value):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        self._local()[_index(index)] = value._local() if isinstance(value, ndarray) else value

    def __len__(self):
        return len(self._memory)

    def __iter__(self):
        return (self[position] for position in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __reduce__(self):
        return array, (self.get(),)

    def get(self, *, out=None):
        get_current_stream().finish_copies()
        activity.update({"downloads": 1, "downloaded bytes": self.nbytes})
        if out is None:
            return self._memory.copy()
        self._check_partner(out)
        out[...] = self._memory
        return out

    def set(self, arr):
        self._check_partner(arr)
        if not self.flags.c_contiguous:
            raise RuntimeError("Cannot set to non-contiguous array")
        activity.update({"uploads": 1, "uploaded bytes": self.nbytes})
        if is_pinned(arr):  # the copy is asynchronous: at worst, it runs when the host next waits
            get_current_stream().copies.append((self._local(), arr))
        else:
            self._local()[...] = arr

    def _check_partner(self, host):
        if not isinstance(host, np.ndarray) or host.dtype != self.dtype:
            raise TypeError(f"{self.dtype} array cannot be copied to or from {host!r}")
        if host.shape != self.shape:
            raise ValueError("Shape mismatch")
        activity["pinned bytes"] += host.nbytes * is_pinned(host)

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def fill(self, value):
        self[...] = value

    def astype(self, dtype, order="K", *, copy=True):
        converted = self._local().astype(dtype, order, copy=copy)
        return self if converted is self._memory else wrap(converted)

    def copy(self, order="C"):
        return wrap(self._memory.copy(order))

    def reshape(self, *shape):
        return wrap(self._memory.reshape(*shape))

    def transpose(self, *axes):
        return wrap(self._memory.transpose(*axes))

    def view(self, dtype):
        return wrap(self._memory.view(dtype))


def _index(index):
    """CuPy takes host arrays as indices. A mask makes it wait for the device, to count."""
    parts = index if isinstance(index, tuple) else (index,)
    if any(isinstance(part, ndarray) and part.dtype == bool for part in parts):
        activity["waits"] += 1
    return tuple(part._memory if isinstance(part, ndarray) else part for part in parts)
