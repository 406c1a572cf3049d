"""noise="auto", on simulated detectors and on real pairs."""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import mgtiles
from benchmarks import real_noise_detectors as detectors
from benchmarks.quality import blurred, photograph, psnr, white
from benchmarks.real_noise_pairs import read_pairs
from tests.noise.looking import eight_bit, grain, look
from tests.noise.test_level import DRAWINGS, SPOILED

pytestmark = pytest.mark.filterwarnings("error")


def scene(name="camera", grey=True):
    return photograph(name, grey)[40:296, 100:356]


def denoise(noisy, noise="auto", **options):
    with warnings.catch_warnings():
        if noise != "auto":
            warnings.simplefilter("ignore", mgtiles.NoiseWarning)
        return mgtiles.denoise(noisy, noise=noise, dtype="float32", **options)


def lead(clean, noisy, over="gaussian"):
    """The dB by which "auto" beats another kind of noise. It must also keep the mean."""
    result = denoise(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)
    return psnr(result, clean) - psnr(denoise(noisy, over), clean)


def findings(noisy):
    planar = noisy if noisy.ndim == 2 else np.moveaxis(noisy, -1, 0)
    return " / ".join(look(planar, noise="auto").findings)


def soft_scene(grey=False):
    """A scene as a lens gives it, without the grain of the photograph that it comes from."""
    return ndimage.gaussian_filter(scene("astronaut", grey), 1.2, axes=(0, 1))


@pytest.mark.parametrize("name", ["camera", "coins", "grass", "gravel", "brick"])
@pytest.mark.parametrize(("sigma", "store"), [(10, np.asarray), (30, eight_bit)])
def test_white_noise_gets_the_default_result(name, sigma, store):
    clean, noisy = white(photograph(name)[:256, :256], sigma)
    assert abs(lead(clean, store(noisy))) < 0.1
    assert findings(store(noisy)) == "white noise, the same at every brightness"


def test_white_noise_in_colour_gets_the_default_result():
    noisy = white(scene("coffee", grey=False), 15)[1]
    np.testing.assert_array_equal(denoise(noisy), denoise(noisy, "gaussian"))


TEXTURES = {
    "grass": lambda: scene("grass"),
    "gravel": lambda: scene("gravel"),
    "soft gravel": lambda: ndimage.gaussian_filter(scene("gravel"), 1),
    "grass over a scene": lambda: 0.25 * scene("grass") + 0.7 * scene(),
    "coloured gravel": lambda: eight_bit(scene("gravel")[..., None] * [1, 0.85, 0.6]),
    "grass on a plain ground": lambda: detectors.surrounded([scene("grass")] * 2, 64, 10, 1)[1],
}


@pytest.mark.parametrize("case", TEXTURES)
def test_a_clean_texture_is_kept(case):
    texture = TEXTURES[case]()
    assert np.std(denoise(texture) - texture) < 0.1 * np.std(texture)
    assert "correlated noise" not in findings(texture)


def test_a_smooth_density_map_is_not_taken_for_noise():
    atoms = (grain((256, 256), 1) > 1.3).astype(float)
    density = ndimage.gaussian_filter(atoms, 1.4)
    assert np.std(denoise(density) - density) < 0.1 * np.std(density)


@pytest.mark.parametrize("case", DRAWINGS)
def test_a_drawing_comes_back_all_but_unchanged(case):
    drawing = DRAWINGS[case]()
    assert np.abs(denoise(drawing) - drawing).max() <= 0.01 * np.ptp(drawing)


@pytest.mark.parametrize("case", SPOILED)
def test_the_level_is_found_however_the_noise_is_surrounded(case):
    assert look(SPOILED[case](), noise="auto").model.sigma[0] == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 2), (7, 7), (9, 300), (300, 17), (24, 24), (9, 9, 3)]
)
def test_small_and_thin_images(shape):
    noisy = 100 + grain(shape)
    assert np.std(denoise(noisy)) <= np.std(noisy) * (0.5 if noisy.size > 10 else 1)


@pytest.mark.parametrize(("photons", "read_noise", "least"), [(10, 0.3, 0.3), (200, 3, 0.2)])
def test_smooth_photon_frames_beat_poisson(photons, read_noise, least):
    pair = detectors.microscope(detectors.fluorescence(scene()), photons, read_noise)
    assert lead(*pair, over="poisson") > least


def test_sharp_photon_frames_match_poisson():
    assert lead(*detectors.microscope(scene("coins"), 30), over="poisson") > -0.1


def test_two_brightnesses_are_enough_for_photon_noise():
    shapes = ndimage.gaussian_filter(grain((256, 256)), 4) > 0
    counts = np.random.default_rng(0).poisson(5 + 20 * shapes)
    (camera,) = look(counts, noise="auto").model.conversions[0].cameras
    assert camera.gain == pytest.approx(1, rel=0.15)


def test_the_gain_is_found_in_a_frame_that_is_clipped_at_both_ends():
    light = np.broadcast_to(np.linspace(-10, 50, 384).clip(0), (384, 384))
    frame = eight_bit(6 * np.random.default_rng(0).poisson(light) + grain(light.shape, 12))
    (camera,) = look(frame, noise="auto").model.conversions[0].cameras
    assert camera.gain == pytest.approx(6, rel=0.15)


def test_photons_that_are_spread_over_their_neighbours():
    clean, noisy = detectors.microscope(scene("astronaut"), 15, read_noise=0.5, blur=0.8)
    assert lead(clean, noisy) > 3
    assert "correlated noise" in findings(noisy)
    assert "photon noise" in findings(noisy)


@pytest.mark.parametrize(
    ("level", "trend"),
    [
        (lambda x: 25 - x / 12, "falls"),
        (lambda x: 4 + 16 * np.sin(np.pi * x / 255), "rises and then falls"),
    ],
)
def test_noise_on_a_curve_is_evened_out(level, trend):
    clean = ndimage.gaussian_filter(scene("astronaut"), 2)
    noisy = clean + level(clean) * grain(clean.shape, 1)
    model = look(noisy, noise="auto").model
    error = (model.encode((0,), noisy[None, None]) - model.encode((0,), clean[None, None]))[0, 0]
    for part in (clean < 60, (clean > 100) & (clean < 150), clean > 190):
        assert error[part].std() == pytest.approx(1, rel=0.25)
    assert f"the noise {trend} with the brightness" in findings(noisy)
    assert lead(clean, noisy) > 0


def test_speckle():
    assert lead(*detectors.speckle(0.7 * scene("coins"), 25)) > 1


@pytest.mark.parametrize(("quality", "least"), [(None, 0.5), (90, 0.9)])
def test_a_camera(quality, least):
    clean, noisy = detectors.camera(soft_scene(), 400, quality)
    assert lead(clean, noisy) > least
    assert all(words in findings(noisy) for words in ("correlated noise", "evened out", "RGB"))


@pytest.mark.parametrize("kernel", ["ramp", "hann"])
def test_a_scanner(kernel):
    assert lead(*detectors.scanner(3000, kernel)) > 1


SUBJECTS = {
    "white": lambda: white(scene(), 20),
    "blurred": lambda: blurred(scene(), 15, 0.8),
    "photons": lambda: detectors.microscope(scene("astronaut"), 30),
}


@pytest.mark.parametrize("case", SUBJECTS)
@pytest.mark.parametrize(("brightness", "sigma"), [(0, 2), (120, 4)])
def test_a_quiet_surround_does_not_set_the_level(case, brightness, sigma):
    clean, noisy = SUBJECTS[case]()
    framed = detectors.surrounded((clean, noisy), 100, brightness, sigma)[1]
    inside = np.s_[4:-4, 4:-4]  # the subject's rim has other neighbours once it is cropped out
    alone, within = denoise(noisy), denoise(framed)[100:-100, 100:-100]
    assert psnr(within[inside], clean[inside]) > psnr(alone[inside], clean[inside]) - 0.4
    assert "quiet surround" in findings(framed)


def test_a_small_subject_in_a_large_quiet_surround_is_found():
    image = grain((2048, 2048), 2).astype(np.float32)
    image[700:956, 1200:1456] = white(scene(), 20)[1]
    assert look(image, noise="auto").model.sigma[0] == pytest.approx(20, rel=0.1)


def test_more_strength_is_smoother():
    noisy = detectors.microscope(detectors.fluorescence(scene()), 10)[1]
    removed = [np.std(denoise(noisy, strength=s) - noisy) for s in (0.25, 0.5, 1, 2)]
    assert (np.diff(removed) > 0.005 * removed[0]).all()


def test_tiles_change_nothing():
    noisy = detectors.camera(soft_scene(), 400, 90)[1]
    np.testing.assert_allclose(denoise(noisy, tile=100), denoise(noisy), atol=0.3)


def test_copying_a_noisy_photograph_warns():
    ground = ndimage.gaussian_filter(scene("coffee", grey=False), 3, axes=(0, 1))
    noise = blurred(ground, 1, 1.1)[1] - ground
    noisy = eight_bit(ground + noise * (0.3 + 2 * np.sin(np.pi * ground / 255)))
    with pytest.warns(mgtiles.NoiseWarning, match='channel 1, 2: .*copied.*noise="auto"'):
        np.testing.assert_array_equal(mgtiles.denoise(noisy)[..., 1:], noisy[..., 1:])
    assert lead(ground, noisy) > 1


def test_real_pairs(samples):
    leads = {"microscope": [], "camera": []}
    for pair in read_pairs(samples / "real"):
        is_camera = pair.noisy.ndim == 3
        over = "gaussian" if is_camera else "poisson"
        leads["camera" if is_camera else "microscope"].append(lead(pair.clean, pair.noisy, over))
    assert min(leads["microscope"]) > -0.1
    assert min(leads["camera"]) > 0
    assert np.mean(leads["camera"]) > 1.5
