"""The stand-in's pinned memory: host arrays that it can tell from others."""

import weakref

import numpy as np

_pinned = weakref.WeakValueDictionary()


def empty_pinned(shape, dtype=float, order="C"):
    array = np.empty(shape, dtype, order)
    _pinned[id(array)] = array
    return array


def is_pinned(array):
    return _pinned.get(id(array)) is array
