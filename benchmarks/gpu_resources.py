"""What each CUDA kernel needs of a GPU, from `ptxas -v`, and the traffic of one cycle.

Run `python -m benchmarks.gpu_resources` in a checkout. It needs NVRTC's wheel, and no GPU.
"""

from __future__ import annotations

from mgtiles.backends.cuda import kernels
from mgtiles.solver.levels import level_order
from tests.backends.cuda import nvrtc

LEVELS = 3
FLOAT_BYTES = 4
BANDWIDTHS = (0.3e12, 1e12, 2e12)  # bytes per second


def resource_table() -> list[str]:
    architectures = nvrtc.architectures()
    names = " / ".join(f"sm_{number}" for number in architectures)
    rows = [
        f"| File | Kernel | Registers, {names} | Shared bytes | Spilled bytes |",
        "|---" * 5 + "|",
    ]
    for module in kernels.module_names():
        logs = (nvrtc.compile_log(kernels.source(module), number) for number in architectures)
        reports = [nvrtc.resources(log) for log in logs]
        for kernel in sorted(reports[0]):
            used = [report[kernel] for report in reports]
            registers = " / ".join(str(entry["registers"]) for entry in used)
            shared, spills = (max(entry[key] for entry in used) for key in ("shared", "spills"))
            rows.append(f"| `{module}.cu` | `{kernel}` | {registers} | {shared} | {spills} |")
    return rows


def descent_words() -> dict[str, float]:
    """Floats read or written per pixel, if each kernel moves each of its arrays once."""
    coarse = level_order(LEVELS, "half")[1:]
    patches = sum((2**level - 1) ** -2 for level in coarse)
    return {
        "`forward`: reads 2 arrays, writes 6": 2 + 6,
        "`sweep` of the pixels: reads 6, writes 1": 6 + 1,
        "`coarsen`, twice: reads 7": 7 * len(coarse),
        "`spread`, twice: reads 1, writes 1": 2 * len(coarse),
        "the coarse levels' own arrays: 14 for each patch": 14 * patches,
        "`advance`: reads 3, writes 2": 3 + 2,
    }


def traffic_table() -> list[str]:
    sizes = {step: FLOAT_BYTES * words for step, words in descent_words().items()}
    total = sum(sizes.values())
    return [
        "| Step | Bytes per pixel |",
        "|---|---|",
        *(f"| {step} | {size:.0f} |" for step, size in sizes.items()),
        f"| One cycle | {total:.0f} |",
        "",
        "| Memory bandwidth, TB/s | Estimated ceiling, gigapixel-cycles per second |",
        "|---|---|",
        *(f"| {rate / 1e12:g} | {rate / total / 1e9:.1f} |" for rate in BANDWIDTHS),
    ]


if __name__ == "__main__":
    print(f"NVRTC {nvrtc.version()}", "", *resource_table(), "", *traffic_table(), sep="\n")
