"""RPC camera models given as text: in .RPB and _RPC.TXT files, and among GDAL's metadata."""

from __future__ import annotations

import re
from collections.abc import Mapping

# In the order of TIFF's tag: GDAL's names, and those in an .RPB file.
_SCALARS = {"ERR_BIAS": "errBias", "ERR_RAND": "errRand"} | {
    f"{axis.upper()}_{short}": f"{axis}{long}"
    for short, long in (("OFF", "Offset"), ("SCALE", "Scale"))
    for axis in ("line", "samp", "lat", "long", "height")
}
_POLYNOMIALS = {
    f"{axis}_{part}_COEFF".upper(): f"{axis}{part}Coef"
    for axis in ("line", "samp")
    for part in ("Num", "Den")
}
_TERMS = 20
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def parse_rpc(text: str) -> tuple[float, ...]:
    """The 92 numbers of the model in either kind of file."""
    pairs = re.findall(r"(\w+)[ \t]*[:=][ \t]*(\s*\([^)]*\)|[^;\r\n]*)", text)
    return rpc_numbers(dict(pairs))


def rpc_numbers(given: Mapping[str, str]) -> tuple[float, ...]:
    """The 92 numbers of a model that is given by name."""
    values = {key.upper(): text for key, text in given.items()}
    numbers: list[float] = []
    for key, other in (_SCALARS | _POLYNOMIALS).items():
        count = _TERMS if key in _POLYNOMIALS else 1
        terms = " ".join(values.get(f"{key}_{n + 1}", "") for n in range(count)).strip()
        unknown = "-1" if key.startswith("ERR") else ""
        text = values.get(key) or values.get(other.upper()) or terms or unknown
        found = [float(number) for number in _NUMBER.findall(text)]
        if len(found) != count:
            raise ValueError(f"it has {len(found)} numbers for {key}, not {count}")
        numbers += found
    return tuple(numbers)
