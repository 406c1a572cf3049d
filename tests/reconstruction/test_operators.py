import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgtiles.backends import select_backend
from mgtiles.backends.radon import parallel_beam
from mgtiles.reconstruction.mri.fourier import CoilFourier, MaskedFourier, uncentre
from tests.backends.cuda.gpus import gpu  # noqa: F401
from tests.reconstruction.cases import even_angles, measure_kspace, own_radon, skimage_radon
from tests.reconstruction.instruments import centred_fft
from tests.reconstruction.phantoms import draw, line_integrals

CPU = select_backend("cpu")
ANGLES = [0, 45, 90, 135, 180, 270, -45, 1e-9, 44.999, 12.3, 77.7, 201.5, 400]
LOPSIDED = [(1, 0.5, 0.3, 0.2, -0.3, 25), (0.5, 0.2, 0.2, -0.4, 0.3, 0)]


def noise(shape, dtype):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return (real + 1j * imaginary if dtype is np.complex64 else real).astype(dtype)


def assert_adjoint(backend, operator, shape, dtype):
    """<Ax, y> = <x, A*y>, with a y that makes both sides large."""
    x = noise(shape, dtype)
    forward = backend.to_host(operator.forward(backend.to_device(x)))
    y = forward + noise(forward.shape, dtype)[::-1]
    backward = backend.to_host(operator.adjoint(backend.to_device(y)))
    assert forward.dtype == backward.dtype == dtype
    assert np.vdot(y, forward) == pytest.approx(np.vdot(backward, x), rel=1e-5)


def radon_case(size, center):
    geometry = parallel_beam(size, ANGLES, center)
    return lambda backend: (backend.radon(geometry), (size, size), np.float32)


def fourier_case(shape):
    mask = noise(shape, np.float32) > 0
    return lambda backend: (MaskedFourier(backend, mask), shape, np.complex64)


def coil_case(mask):
    maps = noise((3, *mask.shape), np.complex64)
    return lambda backend: (CoilFourier(backend, mask, maps), mask.shape, np.complex64)


SCATTERED = noise((9, 14), np.float32) > 0
COIL_MASKS = [SCATTERED, SCATTERED[:, [0] * 14], SCATTERED[[0] * 9], SCATTERED | True]
RADON = [radon_case(4, 2), radon_case(33, 16), radon_case(40, 17.3), radon_case(40, 39)]
OPERATORS = [*RADON, fourier_case((16, 16)), fourier_case((15, 22)), *map(coil_case, COIL_MASKS)]


@pytest.mark.parametrize("case", OPERATORS)
def test_adjoint_on_the_cpu(case):
    assert_adjoint(CPU, *case(CPU))


def test_adjoint_on_the_gpu(gpu):  # noqa: F811
    for case in OPERATORS:
        assert_adjoint(gpu, *case(gpu))


@given(st.integers(4, 40), st.lists(st.floats(-720, 720), min_size=3, max_size=6), st.floats(0, 1))
def test_adjoint_in_any_geometry(size, angles, place):
    projector = CPU.radon(parallel_beam(size, angles, place * (size - 1)))
    assert_adjoint(CPU, projector, (size, size), np.float32)


def test_the_gpu_projects_as_the_cpu_does(gpu):  # noqa: F811
    for case in RADON:
        (ours, shape, _), (theirs, _, _) = case(CPU), case(gpu)
        for name, given_shape in (("forward", shape), ("adjoint", (len(ANGLES), shape[0]))):
            array = noise(given_shape, np.float32)
            found = gpu.to_host(getattr(theirs, name)(gpu.to_device(array)))
            np.testing.assert_allclose(found, getattr(ours, name)(array), atol=2e-5)


@pytest.mark.parametrize("size", [64, 65])
def test_the_geometry_is_scikit_images(size):
    image = draw(LOPSIDED, size)
    expected = skimage_radon(image, ANGLES)
    assert (own_radon(image, ANGLES) - expected).std() < 0.002 * expected.max()


@pytest.mark.parametrize("center", [128, 127.5, 110.25])
def test_the_projector_finds_the_line_integrals(center):
    angles = even_angles(12)
    found = CPU.radon(parallel_beam(256, angles, center)).forward(draw(LOPSIDED, 256))

    def error(claimed):
        return (found - line_integrals(LOPSIDED, 256, angles, claimed)).std() / found.max()

    assert error(center) < min(0.005, error(center - 0.25), error(center + 0.25))


@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (9, 5)])
def test_the_fourier_operator_is_the_centred_transform(shape):
    image, mask = noise(shape, np.complex64), noise(shape, np.float32)[::-1] > 0
    expected = uncentre(measure_kspace(image, mask, sigma=0))
    np.testing.assert_allclose(MaskedFourier(CPU, mask).forward(image), expected, atol=1e-5)


@pytest.mark.parametrize("mask", COIL_MASKS)
def test_the_coil_operator_is_the_centred_transform_of_each_coils_image(mask):
    image, maps = noise(mask.shape, np.complex64)[::-1], noise((3, *mask.shape), np.complex64)
    operator = CoilFourier(CPU, mask, maps)
    expected = operator.arrange(centred_fft(maps * image) * mask)
    np.testing.assert_allclose(operator.forward(image), expected, atol=1e-5)
