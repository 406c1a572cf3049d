import numpy as np
import pytest

from mgtiles import cartesian_mask, radial_mask, reconstruct_mri
from mgtiles.reconstruction.edge_weights import EdgeWeights
from mgtiles.reconstruction.mri.noise import kspace_noise
from tests.reconstruction.cases import MRI_NOISE, camera, measure_kspace, zero_filled
from tests.reconstruction.phantoms import psnr, shepp_logan, with_smooth_phase

pytestmark = pytest.mark.filterwarnings("error::mgtiles.ConvergenceWarning")

IMAGE = with_smooth_phase(shepp_logan(64))
MASK = radial_mask(IMAGE.shape, 0.35)
KSPACE = measure_kspace(IMAGE, MASK, 0.02)


@pytest.mark.parametrize("shape", [(64, 64), (63, 57), (64, 51)])
@pytest.mark.parametrize("make", [cartesian_mask, radial_mask])
def test_magnitude_and_phase_are_recovered(shape, make):
    image, mask = IMAGE[: shape[0], : shape[1]], make(shape, 0.45)
    kspace = measure_kspace(image, mask, 0.02)
    found = reconstruct_mri(kspace, mask)
    assert found.dtype == np.complex64
    assert psnr(found, image) > psnr(zero_filled(kspace), image) + 8


def test_clean_full_data_give_back_the_image_whatever_its_phase():
    image = abs(IMAGE) * np.exp(2j * np.pi * np.random.default_rng(0).random(IMAGE.shape))
    assert psnr(reconstruct_mri(measure_kspace(image, True, 0)), image) > 50


def test_only_the_samples_in_the_mask_count():
    expected = reconstruct_mri(KSPACE, MASK)
    np.testing.assert_array_equal(reconstruct_mri(KSPACE), expected)
    np.testing.assert_array_equal(
        reconstruct_mri(np.where(MASK, KSPACE, np.nan), 255 * MASK), expected
    )


def test_a_mask_for_each_slice_or_each_row():
    masks = np.stack([cartesian_mask(IMAGE.shape, 0.4, seed=seed) for seed in (0, 1)])
    kspace = measure_kspace(IMAGE, True, 0.02)
    found = reconstruct_mri(np.stack([kspace, kspace]), masks, sigma=0.02)
    np.testing.assert_array_equal(found[1], reconstruct_mri(kspace, masks[1, :, :1], sigma=0.02))


def test_the_result_scales_with_the_data_down_to_zero():
    tiny = 2.0**-90
    found = reconstruct_mri(np.stack([KSPACE * tiny, KSPACE * 0]))
    np.testing.assert_allclose(found[0] / tiny, reconstruct_mri(KSPACE), atol=1e-3)
    assert not found[1].any()


@pytest.mark.parametrize("curvature", ["mean", "gaussian"])
def test_the_other_curvatures_converge(curvature):
    found = reconstruct_mri(KSPACE, curvature=curvature)
    assert psnr(found, IMAGE) > psnr(zero_filled(KSPACE), IMAGE) + 6


@pytest.mark.parametrize("image", [camera(256), shepp_logan(256)], ids=["camera", "phantom"])
@pytest.mark.parametrize("make", [cartesian_mask, radial_mask])
def test_the_noise_estimate(image, make):
    kspace = measure_kspace(image, make(image.shape, 0.2))
    assert kspace_noise(kspace) == pytest.approx(MRI_NOISE, rel=0.3)


@pytest.mark.parametrize(
    ("kspace", "mask", "message"),
    [
        (np.fft.ifftshift(KSPACE), None, "does not look centred"),
        (KSPACE, ~MASK, "does not match k-space"),
        (KSPACE, np.fft.ifftshift(MASK), "does not match k-space"),
        (KSPACE[:, :50], MASK[:50], "transpose it"),
        (KSPACE, MASK[1:], r"give one of shape \(64, 64\)"),
        (KSPACE, 0 * MASK, "all zero"),
        (np.where(MASK, KSPACE, np.nan), None, "leave them out of the mask"),
        (KSPACE[:2], None, "at least 4 long"),
    ],
)
def test_mistakes_are_named(kspace, mask, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_mri(kspace, mask)


def test_real_data_are_refused():
    with pytest.raises(TypeError, match="records of re, im, not numbers"):
        reconstruct_mri(np.zeros((32, 32), [("re", "f4"), ("im", "f4")]))
    with pytest.raises(TypeError, match="must be complex"):
        reconstruct_mri(abs(KSPACE))


def test_the_edge_weights_give_the_gradient_of_their_energy():
    planes, direction = np.random.default_rng(0).normal(size=(2, 2, 5, 6))
    edges = EdgeWeights(np)
    edges.adapt(planes, 1)
    above, below = (edges.evaluate(planes + step * direction)[0] for step in (1e-6, -1e-6))
    slope = (edges.evaluate(planes)[1] * direction).sum()
    assert abs(slope) > 0.1
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-6)
