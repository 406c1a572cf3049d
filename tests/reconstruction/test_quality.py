"""The figures in docs/reconstruction.md that are promises, with default options."""

import pytest

from mgtiles import cartesian_mask, radial_mask, reconstruct_ct, reconstruct_mri
from tests.reconstruction import cases
from tests.reconstruction.instruments import coil_kspace, ring_of_coils
from tests.reconstruction.phantoms import in_circle, psnr, shepp_logan, with_smooth_phase

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::mgtiles.ConvergenceWarning")]


@pytest.mark.parametrize("views", [36, 18])
@pytest.mark.parametrize("noise", [0, 0.005])
def test_ct_reaches_the_papers_figures(views, noise):
    phantom = shepp_logan(512)
    sinogram = cases.add_noise(cases.own_radon(phantom, cases.even_angles(views)), noise)
    assert psnr(reconstruct_ct(sinogram), phantom) >= cases.PAPER[512, views, noise]


@pytest.mark.parametrize(("noise", "lead"), [(0, 10), (0.005, 5)])
def test_ct_leads_fbp_and_sart_on_scikit_images_sinograms(noise, lead):
    phantom, angles = shepp_logan(512), cases.even_angles(36)
    sinogram = cases.add_noise(cases.skimage_radon(phantom, angles), noise)
    ours = psnr(reconstruct_ct(sinogram), phantom)
    for rival in (cases.best_fbp, cases.best_sart):
        assert ours >= psnr(rival(sinogram, angles, phantom), phantom) + lead


@pytest.mark.parametrize("picture", [shepp_logan, cases.camera])
@pytest.mark.parametrize(("make", "fraction"), [(cartesian_mask, 0.2), (radial_mask, 0.1265)])
def test_mri_leads_total_variation_at_its_best_weight(picture, make, fraction):
    pytest.importorskip("sigpy")
    image, mask = picture(256), make((256, 256), fraction)
    kspace = cases.measure_kspace(image, mask)
    rival = cases.best_total_variation(kspace, mask, image)
    assert psnr(abs(reconstruct_mri(kspace, mask)), image) > psnr(rival, image)


def test_coils_lead_sigpy_at_its_best_weights():
    pytest.importorskip("sigpy")
    from benchmarks.reconstruction.coils import contest

    truth, maps = in_circle(cases.camera(96)), ring_of_coils(8, 96).astype("complex64")
    kspace = coil_kspace(with_smooth_phase(truth), maps, cartesian_mask((96, 96), 0.25), 0.01)

    def score(image):
        return psnr(abs(image), truth)

    *rivals, ours = map(score, contest(kspace, maps, score, "cpu"))
    assert ours > max(rivals)
