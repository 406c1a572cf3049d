import json

import numpy as np
import pytest

from benchmarks.quality import photograph
from benchmarks.real_noise_detectors import camera
from mgtiles.noise import NoiseModel
from tests.noise.looking import grain, look

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("dtype", "offset", "sigma"),
    [
        ("u1", 128, 10),
        ("i1", -20, 10),
        (">u2", 60000, 3),
        ("i8", 2**45, 5),
        ("f2", 0, 1),
        (">f4", -1e4, 1),
        ("f4", 0, 1e-36),
        ("f8", 1e7, 1),
    ],
)
def test_encoding_gives_unit_noise_and_decoding_undoes_it(dtype, offset, sigma, channels):
    raw = np.asfortranarray((offset + grain((2, channels, 96, 96), sigma)).astype(dtype))
    raw.flags.writeable = False
    model = look(raw).model
    (group,) = model.groups
    planes = model.encode(group, raw)
    assert planes.dtype == np.float32
    assert planes.flags.c_contiguous
    assert planes.std(axis=(0, 2, 3)) == pytest.approx(1, rel=0.07)
    assert np.abs(planes.mean()) < 0.3
    np.testing.assert_array_equal(model.decode(group, planes, planes, raw), raw)
    flat = model.decode(group, np.zeros_like(planes), planes, raw)
    assert np.ptp(flat, axis=(0, 2, 3)).max() < 0.01 * sigma


@pytest.mark.parametrize("channels", [1, 3])
def test_extreme_values_are_bounded_and_come_back(channels):
    raw = grain((1, channels, 64, 64), 1e-3).astype(np.float32)
    raw[0, 0, 0, :4] = 3e38, -3e38, np.inf, np.nan
    model = look(raw).model
    (group,) = model.groups
    planes = model.encode(group, raw)
    assert np.abs(planes[0, :, 0, :3]).max() < 2e9
    assert model.decode(group, planes, planes, raw)[0, 0, 0, 0] == raw[0, 0, 0, 0]


def test_the_offset_comes_from_the_noisy_pixels():
    raw = np.pad(1e7 + grain((100, 100), 1), 200)[None, None]
    model = look(raw).model
    assert abs(model.encode((0,), raw)[0, 0, 200:300, 200:300].mean()) < 0.5
    assert model.zero((0,)) == pytest.approx([-1e7], rel=0.1)


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_model_survives_json(noise):
    light = np.broadcast_to(np.linspace(1, 50, 128), (3, 128, 128))
    model = look(np.random.default_rng(0).poisson(light), noise=noise).model
    assert bool(model.conversions[0].cameras) == (noise == "poisson")
    assert NoiseModel.from_dict(json.loads(json.dumps(model.to_dict()))) == model


def test_a_model_with_a_curve_and_spectra_survives_json_and_inverts_exactly():
    scene = photograph("astronaut", grey=False)[:256, 100:356]
    raw = np.moveaxis(camera(scene, 200, 90)[1], -1, 0)[None]
    model = look(raw, noise="auto").model
    assert model.conversions[0].curve
    assert NoiseModel.from_dict(json.loads(json.dumps(model.to_dict()))) == model
    planes = model.encode((0, 1, 2), raw)
    np.testing.assert_array_equal(model.decode((0, 1, 2), planes, planes, raw), raw)
    other = model.encode((0, 1, 2), raw[..., ::-1])
    np.testing.assert_allclose(
        model.decode((0, 1, 2), other, planes, raw), raw[..., ::-1], atol=1e-3
    )


def test_a_plan_stored_without_spectra_has_white_noise():
    conversion = {"channels": [0], "cameras": [], "offsets": [5], "basis": [[1]], "levels": [2]}
    model = NoiseModel.from_dict({"sigma": [2], "conversions": [conversion]})
    assert model.encode((0,), np.full((1, 1, 1, 1), 9)).item() == 2
    assert (model.spectrum((0,)) == 1).all()
    assert (model.depth_spectrum((0,)) == 1).all()
