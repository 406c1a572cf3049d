"""Each kind of conversion gives the same on CuPy's arrays as on NumPy's."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks import real_noise_detectors as detectors
from benchmarks.quality import photograph
from tests.backends.cuda.gpus import cupy
from tests.noise.looking import look

__all__ = ["cupy"]

SCENE = ndimage.gaussian_filter(photograph("astronaut", False)[:256, 100:356], 1, axes=(0, 1))


@pytest.mark.parametrize(
    ("detect", "has_curve"),
    [
        (lambda: detectors.camera(SCENE, 400, 90), True),
        (lambda: detectors.microscope(SCENE, 30), False),
    ],
    ids=["curve", "photons"],
)
def test_encoding_and_decoding_on_the_device(cupy, detect, has_curve):
    raw = np.moveaxis(detect()[1], -1, 0)[None]
    model = look(raw, noise="auto").model
    (conversion,) = model.conversions
    assert (bool(conversion.curve), bool(conversion.cameras)) == (has_curve, not has_curve)
    group = conversion.channels

    def round_trip(values):
        encoded = model.encode(group, values)
        return model.decode(group, encoded * 0.9, encoded, values)

    np.testing.assert_allclose(round_trip(cupy.asarray(raw)).get(), round_trip(raw), atol=1e-3)
