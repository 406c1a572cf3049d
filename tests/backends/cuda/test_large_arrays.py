"""The indexing that all kernels share, on arrays too large to hold or to solve here."""

import numpy as np
import pytest

from mgtiles.backends.cuda import kernels

PROBE = """
extern "C" __global__ void last_pixel(long long* found, int planes, int height, int width) {
    const Extent extent = {planes, height, width};
    const auto [plane, row, column] = locate_pixel(extent);
    if (plane == planes - 1 && row == height - 1 && column == width - 1) {
        found[0] = extent.offset(plane, row, column);
    }
}
extern "C" __global__ void size(long long* found, int planes, int height, int width) {
    const Extent extent = {planes, height, width};
    found[0] = extent.offset(planes - 1, height - 1, width - 1);
    found[1] = extent.size();
}
"""


@pytest.fixture
def probe(gpu, monkeypatch):
    source = kernels.source
    monkeypatch.setattr(kernels, "source", lambda _: source("energy") + PROBE)

    def run(kernel, blocks, shape):
        found = gpu.xp.zeros(2, np.int64)
        kernels.launch("probe", kernel, blocks, found, *shape)
        return found.tolist()

    return run


def test_offsets_do_not_wrap_at_32_bits(probe):
    assert probe("size", 1, (3, 70_000, 80_000)) == [16_799_999_999, 16_800_000_000]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 8 * 65536 + 1, 1), (1, 1, 32 * 65536 + 1), (65537, 1, 2)])
def test_more_tiles_along_one_axis_than_a_grid_has_rows(probe, shape):
    assert probe("last_pixel", kernels.count_tiles(shape), shape)[0] == np.prod(shape) - 1
