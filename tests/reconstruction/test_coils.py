import numpy as np
import pytest

from mgtiles import DataWarning, cartesian_mask, radial_mask, reconstruct_mri
from mgtiles.reconstruction.mri.noise import coil_covariance
from mgtiles.reconstruction.mri.sensitivities import estimate_maps
from tests.backends.cuda.gpus import gpu  # noqa: F401
from tests.reconstruction.cases import camera
from tests.reconstruction.instruments import centred_fft, coil_kspace, ring_of_coils
from tests.reconstruction.phantoms import in_circle, psnr, shepp_logan, with_smooth_phase

pytestmark = pytest.mark.filterwarnings(
    "error::mgtiles.DataWarning", "error::RuntimeWarning", "ignore::mgtiles.ConvergenceWarning"
)

TRUTH = shepp_logan(48)
IMAGE = with_smooth_phase(TRUTH)
MAPS = ring_of_coils(4, 48)
ROWS = np.arange(48)[:, None] + np.zeros(48, int)
MASK = (ROWS % 3 == 0) | (abs(ROWS - 24) <= 6)
KSPACE = coil_kspace(IMAGE, MAPS, MASK, 0.01)


@pytest.fixture(scope="module")
def expected():
    return reconstruct_mri(KSPACE, coil_axis=0)


@pytest.mark.parametrize(
    ("coils", "mask"),
    [
        (2, cartesian_mask((48, 48), 0.5)),
        (4, MASK.T),
        (8, radial_mask((48, 48), 0.4)),
        (8, (ROWS < 32) & MASK),
        (32, MASK),
        (4, np.ones((48, 48), bool)),
    ],
    ids=["random rows", "columns", "radial", "partial Fourier", "many", "full"],
)
def test_coils_give_one_image(coils, mask):
    found = reconstruct_mri(coil_kspace(IMAGE, ring_of_coils(coils, 48), mask, 0.01), coil_axis=0)
    assert found.dtype == np.complex64
    assert psnr(abs(found), TRUTH) > 35


def test_one_coil_does_as_well_as_with_no_coil_axis():
    kspace = coil_kspace(IMAGE, ring_of_coils(1, 48), radial_mask((48, 48), 0.6), 0.01)
    alone = psnr(abs(reconstruct_mri(kspace[0])), TRUTH)
    assert psnr(abs(reconstruct_mri(kspace, coil_axis=0)), TRUTH) > alone - 1


def test_the_result_has_the_root_sum_of_squares_and_the_first_coils_phase():
    maps = (MAPS * np.array([1, 3, 0.5, 1])[:, None, None])[:, :47, 3:]
    image = IMAGE[:47, 3:]
    found = reconstruct_mri(coil_kspace(image, maps, True, 0.002), coil_axis=0)
    assert psnr(found, image * np.linalg.norm(maps, axis=0) * maps[0] / abs(maps[0])) > 35


def test_given_maps_give_the_image_itself_with_no_calibration_region():
    maps, mask = 3 * MAPS * np.linspace(0.5, 1, 48), ROWS % 2 == 0
    kspace = coil_kspace(IMAGE, maps, mask, 0.01)
    assert psnr(reconstruct_mri(kspace, coil_axis=0, maps=maps), IMAGE) > 40
    with pytest.raises(ValueError, match=r"no calibration region.*1 x 32.*give maps"):
        reconstruct_mri(kspace, coil_axis=0)


@pytest.mark.parametrize("maps", [MAPS.conj(), MAPS[::-1], MAPS.transpose(0, 2, 1)])
def test_maps_that_do_not_fit_are_named(maps):
    with pytest.warns(DataWarning, match="the maps do not fit"):
        reconstruct_mri(KSPACE, coil_axis=0, maps=maps, tol=1)


@pytest.mark.parametrize(
    ("arrange", "coil_axis"),
    [
        (lambda k: k.transpose(1, 2, 0), -1),
        (lambda k: k.transpose(1, 0, 2), 1),
        (lambda k: k.transpose(1, 2, 0)[:, :, None], 3),
        (lambda k: np.stack([k, 0 * k]), 1),
        (lambda k: np.stack([k, 0 * k], axis=1), 0),
    ],
)
def test_the_coils_may_be_on_any_axis(arrange, coil_axis, expected):
    found = reconstruct_mri(arrange(KSPACE), MASK, coil_axis=coil_axis).reshape(-1, 48, 48)
    np.testing.assert_allclose(found[0], expected, atol=1e-4)
    assert not found[1:].any()


def test_a_mask_cannot_add_samples_that_were_never_measured(expected):
    np.testing.assert_array_equal(reconstruct_mri(KSPACE, ROWS >= 0, coil_axis=0), expected)


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_result_scales_with_the_data(unit, expected):
    found = reconstruct_mri(KSPACE * np.float32(unit), coil_axis=0)
    np.testing.assert_allclose(found / unit, expected, atol=2e-3)


def test_a_dead_coil_and_clean_data():
    maps = np.concatenate([0 * MAPS[:1], MAPS])
    assert psnr(abs(reconstruct_mri(coil_kspace(IMAGE, maps, MASK, 0), coil_axis=0)), TRUTH) > 40


def test_whitening_keeps_a_noisy_coil_out_of_the_image():
    kspace = coil_kspace(IMAGE, ring_of_coils(8, 48), MASK, 0.005)
    kspace[2] += MASK * (np.random.default_rng(1).normal(0, 0.15, (48, 48, 2)) @ [1, 1j])
    assert psnr(reconstruct_mri(kspace, coil_axis=0, maps=ring_of_coils(8, 48)), IMAGE) > 38


def test_the_noise_covariance_is_measured():
    maps, mask = ring_of_coils(4, 128), radial_mask((128, 128), 0.4)
    noise = coil_kspace(0, maps, mask, 0.1)[:, mask]
    true = noise @ noise.conj().T / (2 * mask.sum())
    found = coil_covariance(coil_kspace(in_circle(camera(128)), maps, mask, 0.1), mask)
    assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)


def test_the_maps_are_the_coils_sensitivities():
    found = estimate_maps(centred_fft(MAPS * IMAGE)[:, 14:34, 14:34], (48, 48), 0)
    assert abs((found.conj() * MAPS).sum(axis=0))[TRUTH > 0].min() > 0.995


@pytest.mark.parametrize(
    ("stack", "note"),
    [
        (KSPACE, "axis 0 looks like 4 coils"),
        (np.stack([KSPACE] * 2), "pass coil_axis 1"),
        (KSPACE.transpose(1, 2, 0), "pass coil_axis"),
        (centred_fft(np.stack([IMAGE, 0.5 * IMAGE, 1j * IMAGE])), None),
        (centred_fft(np.stack([IMAGE, camera(48), IMAGE.T, np.roll(IMAGE, 1, 0)])), None),
    ],
    ids=["coils", "slices of coils", "coils last", "echoes", "slices"],
)
def test_a_stack_that_looks_like_coils_gets_a_note(stack, note):
    try:
        said = reconstruct_mri(stack, max_cycles=1, full_output=True).report.notes
    except ValueError as refusal:  # with the coils last, k-space may not even look centred
        said = (str(refusal),)
    assert [note in text for text in said] == [True] if note else not said


def test_coils_on_the_gpu(gpu):  # noqa: F811
    options = {"coil_axis": 0, "maps": MAPS, "max_cycles": 3}
    found = reconstruct_mri(gpu.to_device(KSPACE), **options)
    np.testing.assert_allclose(
        found.get(), reconstruct_mri(KSPACE, device="cpu", **options), atol=1e-3
    )


@pytest.mark.parametrize(
    ("kspace", "options", "message"),
    [
        (KSPACE, {"coil_axis": 3}, "not an axis"),
        (KSPACE, {"coil_axis": -1}, "would mean 48 coils"),
        (KSPACE[0], {"coil_axis": 0}, "needs the axes ky and kx"),
        (KSPACE, {"maps": MAPS}, "maps need coil_axis"),
        (KSPACE, {"coil_axis": 0, "maps": MAPS[:3]}, "do not fit"),
        (KSPACE, {"coil_axis": 0, "maps": MAPS * np.nan}, "NaN"),
        (KSPACE, {"coil_axis": 0, "maps": MAPS * 0}, "all zero"),
        (KSPACE, {"coil_axis": 0, "mask": ~MASK}, "does not match"),
        (np.fft.ifftshift(KSPACE, (1, 2)), {"coil_axis": 0}, "does not look centred"),
    ],
)
def test_mistakes_are_named(kspace, options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct_mri(kspace, **options)


@pytest.mark.parametrize("coil_axis", [None, 0])
def test_three_dimensional_kspace_is_named(coil_axis):
    z, y, x = np.mgrid[-1:1:16j, -1:1:24j, -1:1:24j]
    ball = (x**2 + y**2 + z**2 < 0.6) * (1 if coil_axis is None else ring_of_coils(2, 24)[:, None])
    slices = centred_fft(ball)
    reconstruct_mri(slices, coil_axis=coil_axis, max_cycles=1)
    kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(slices, -3), axis=-3), -3)
    with pytest.warns(DataWarning, match="3-D k-space"):
        reconstruct_mri(kspace, coil_axis=coil_axis, max_cycles=1)


def test_a_narrow_calibration_region_costs_little():
    truth, maps = in_circle(camera(96)), ring_of_coils(8, 96)
    kspace = coil_kspace(with_smooth_phase(truth), maps, cartesian_mask((96, 96), 0.22), 0.01)
    estimated, given = (reconstruct_mri(kspace, coil_axis=0, maps=m) for m in (None, maps))
    assert psnr(abs(estimated), truth) > psnr(abs(given), truth) - 3
