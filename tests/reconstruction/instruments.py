"""Simulated instruments: raw CT counts with their files, and the k-space of several coils."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.reconstruction.phantoms import coordinates, draw, line_integrals

SAMPLE = [
    (0.5, 0.62, 0.5, 0.05, -0.04, 20),
    (0.5, 0.25, 0.12, 0.2, 0.15, 30),
    (-0.3, 0.15, 0.15, -0.3, -0.15, 0),
    (0.4, 0.05, 0.05, -0.1, 0.28, 0),
]


def scaled(ellipses, factor):
    return [(value, *(factor * n for n in sizes), tilt) for value, *sizes, tilt in ellipses]


@dataclass
class RawScan:
    """Frames as (frame, row, bin), and the (row, y, x) attenuation that they should give."""

    counts: np.ndarray
    flats: np.ndarray
    darks: np.ndarray
    angles: np.ndarray
    truth: np.ndarray


def raw_scan(angles, center, *, bins=64, rows=2, ellipses=SAMPLE, photons=20_000, seed=0):
    """Photon counts from a detector whose pixels differ in gain and offset."""
    rng = np.random.default_rng(seed)
    integrals = line_integrals(ellipses, bins, angles, center)
    densities = np.linspace(1.5, 1, rows) / integrals.max()
    beam = photons * rng.uniform(0.8, 1.2, (rows, bins))
    offsets = rng.uniform(90, 110, (rows, bins))

    def frames(expected):
        return (rng.poisson(expected) + rng.normal(offsets, 2)).round().astype(np.uint16)

    return RawScan(
        frames(beam * np.exp(-integrals[:, None] * densities[:, None])),
        frames(np.stack([beam] * 8)),
        frames(np.zeros((4, rows, bins))),
        np.asarray(angles, float),
        draw(ellipses, bins) * densities[:, None, None],
    )


def write_data_exchange(path, scan, unit="degrees"):
    import h5py

    with h5py.File(path, "w") as file:
        file["implements"] = "exchange"
        file["exchange/data"], file["exchange/data_white"] = scan.counts, scan.flats
        file["exchange/data_dark"] = scan.darks
        file["exchange/theta"] = scan.angles if unit == "degrees" else np.deg2rad(scan.angles)
        if unit:
            file["exchange/theta"].attrs["units"] = unit


def write_nxtomo(path, frames, keys, angles, entry="entry0000"):
    """With the frames in a second file, as detectors write them."""
    import h5py

    detector_file = Path(path).with_suffix(".frames.h5")
    with h5py.File(detector_file, "w") as file:
        file.create_dataset("data", data=frames, chunks=(1, *frames.shape[1:]))
    with h5py.File(path, "a") as file:
        group = file.create_group(entry)
        group["definition"] = "NXtomo"
        group["instrument/detector/data"] = h5py.ExternalLink(detector_file.name, "/data")
        group["instrument/detector/image_key"] = keys
        group["instrument/detector/x_pixel_size"] = 0.0065
        group["instrument/detector/x_pixel_size"].attrs["units"] = "mm"
        group["sample/rotation_angle"] = angles
        group["sample/rotation_angle"].attrs["units"] = "degree"


def write_cfl(stem, array):
    Path(f"{stem}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} 1 1 \n")
    Path(f"{stem}.cfl").write_bytes(array.astype("<c8").tobytes("F"))


def ring_of_coils(count, size):
    """The maps of loops around the field of view, with a root sum of squares of 1."""
    x, y = coordinates(size)
    places = 1.3 * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)[:, None, None]
    offsets = x + 1j * y - places
    maps = places / offsets / abs(offsets)
    return maps / np.linalg.norm(maps, axis=0)


def coil_kspace(image, maps, mask, sigma, *, coupling=0.5, seed=0):
    """(coil, ky, kx) with noise of level `sigma`, correlated between the coils."""
    rng, count = np.random.default_rng(seed), len(maps)
    mixing = np.eye(count) + coupling * rng.normal(size=(count, count, 2)) @ [1, 1j] / count**0.5
    mixing *= sigma * count**0.5 / np.linalg.norm(mixing)
    noise = np.tensordot(mixing, rng.normal(size=(*maps.shape, 2)) @ [1, 1j], 1)
    return ((centred_fft(maps * image) + noise) * mask).astype(np.complex64)


def centred_fft(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))
