"""Test objects made of ellipses, whose line integrals are known in closed form."""

import numpy as np

# Value, half-axes, centre (x to the right, y up, in a field of radius 1) and tilt in degrees.
SHEPP_LOGAN = [  # with Toft's contrasts
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def coordinates(size):
    axis = (np.arange(size) - size // 2) / (size / 2)
    return axis[None, :], -axis[:, None]


def draw(ellipses, size):
    x, y = coordinates(size)
    image = np.zeros((size, size))
    for value, a, b, x0, y0, tilt in ellipses:
        turned = ((x - x0) + 1j * (y - y0)) * np.exp(-1j * np.deg2rad(tilt))
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return image.round(12)


def line_integrals(ellipses, size, degrees, center=None):
    """The sinogram of the ellipses themselves, which no projector had a part in."""
    angles = np.deg2rad(degrees)[:, None]
    offsets = (np.arange(size) - (size // 2 if center is None else center)) / (size / 2)
    sinogram = np.zeros((len(angles), size))
    for value, a, b, x0, y0, tilt in ellipses:
        turn = angles - np.deg2rad(tilt)
        reach = (a * np.cos(turn)) ** 2 + (b * np.sin(turn)) ** 2
        distance = offsets - x0 * np.cos(angles) - y0 * np.sin(angles)
        sinogram += 2 * value * a * b * np.sqrt(np.maximum(reach - distance**2, 0)) / reach
    return sinogram * size / 2


def shepp_logan(size):
    return draw(SHEPP_LOGAN, size)


def in_circle(image):
    x, y = coordinates(len(image))
    return image * (np.hypot(x, y) < 0.96)


def with_smooth_phase(image):
    x, y = coordinates(len(image))
    return image * np.exp(1j * (0.7 + 1.5 * x - y + 1.2 * x * y + y**2))


def psnr(image, truth):
    """For a range of 1."""
    return -10 * np.log10(np.mean(np.abs(image - truth) ** 2))
