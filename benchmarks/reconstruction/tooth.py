"""Raw CT: a real tooth against Algotom and scikit-image, and the axis of simulated scans."""

import argparse

import numpy as np
from scipy import ndimage
from skimage import metrics, transform

import mgtiles
from benchmarks import page
from benchmarks.reconstruction.phantoms import Picture, draw
from mgtiles.reconstruction.ct.center import find_center
from tests.reconstruction.cases import SART_SWEEPS, add_noise
from tests.reconstruction.instruments import scaled
from tests.reconstruction.phantoms import line_integrals

FILTERS = (None, "hamming", "hann", "blackman", "parzen")
SCANS = {  # the angles, the sample's width and the axis's offset, both in detector widths
    "181 views": (np.arange(181) * 180 / 181, 0.7, 0.08),
    "23 views": (np.arange(23) * 180 / 23, 0.7, 0.08),
    "Full turn": (np.arange(200) * 1.8, 0.7, 0.08),
    "Sample 1.6 times as wide as the detector": (np.arange(181) * 180 / 181, 1.6, 0.08),
    "Full turn, axis near the detector's end": (np.arange(361) * 360 / 361, 1.4, 0.4),
}


def tooth(options: argparse.Namespace) -> str:
    import h5py
    from algotom.prep.calculation import find_center_vo
    from algotom.rec.reconstruction import fbp_reconstruction

    with h5py.File(next(options.samples.rglob("tooth.h5"))) as file:
        counts, flats, darks = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        angles = file["exchange/theta"][:]
    dark = darks.mean(axis=0)
    sinogram = -np.log((counts - dark) / (flats.mean(axis=0) - dark))

    def ours(step: int) -> mgtiles.Result:
        raw = {"flats": flats, "darks": darks, "select": f"view=::{step}"}
        return mgtiles.reconstruct_ct(
            counts, angles, **raw, device=options.device, full_output=True
        )

    whole = ours(1)
    center, bins = whole.report.center, sinogram.shape[1]

    def fbp(step: int, window: str | None) -> Picture:
        radians = np.deg2rad(angles[::step])
        image = fbp_reconstruction(
            sinogram[::step], center, radians, filter_name=window, apply_log=False, gpu=False
        )
        # Algotom puts the axis between the middle pixels, and scikit-image on the one after.
        return np.fft.ifft2(ndimage.fourier_shift(np.fft.fft2(image), 0.5)).real

    reference = fbp(1, "hann")
    inside = np.hypot(*np.mgrid[:bins, :bins] - bins // 2) < min(center, bins - center) - 4
    span = np.ptp(reference[inside])

    def psnr(image: Picture) -> float:
        return 20 * np.log10(span / np.sqrt(np.mean((image - reference)[inside] ** 2)))

    def score(image: Picture) -> str:
        _, ssim = metrics.structural_similarity(image, reference, data_range=span, full=True)
        return f"{psnr(image):.2f} ({ssim[inside].mean():.2f})"

    rows, centred = [], ndimage.shift(sinogram, (0, bins // 2 - center))
    for step in (4, 8):
        result, sweeps = ours(step), [None]
        for _ in range(SART_SWEEPS):
            start = None if sweeps[-1] is None else sweeps[-1].copy()
            views = centred[::step].T.astype(float), angles[::step]
            sweeps.append(transform.iradon_sart(*views, start, clip=(0, np.inf), relaxation=0.8))
        images = {
            "Algotom": max((fbp(step, window).clip(0) for window in FILTERS), key=psnr),
            "SART": max(sweeps[1:], key=psnr),
            "mgtiles": result.image,
        }
        found = f"{result.report.center:.2f}"
        rows.append([len(angles[::step]), *map(score, images.values()), found])
    middle = (slice(bins // 4, -bins // 4),) * 2
    shown = {"Algotom, all views": reference, **images}
    draw(options.pictures, "tooth.png", {k: v[middle] for k, v in shown.items()}, None, 0.01)
    header = ["Views", "Algotom's back-projection", "scikit-image's SART", "mgtiles", "Axis found"]
    return (
        f"{page.table(header, rows)}\n\nFrom all {len(angles)} views, mgtiles finds the axis at "
        f"{center:.2f}, and Algotom's `find_center_vo` at {find_center_vo(sinogram):.2f}."
    )


def axis(_: argparse.Namespace) -> str:
    rng, bins, rows = np.random.default_rng(0), 640, []
    for name, (angles, width, offset) in SCANS.items():
        errors = np.zeros((10, 2))
        for row in errors:
            grains = rng.uniform(
                [-0.6, 0.02, 0.02, -0.5, -0.5, 0], [1, 0.2, 0.2, 0.5, 0.5, 180], (25, 6)
            )
            sample = scaled([(1, 1, 0.8, 0.06, -0.05, rng.uniform(0, 180)), *grains], width)
            center = bins * (0.5 + offset * rng.choice([-1, 1]) * rng.uniform(0.7, 1))
            clean = line_integrals(sample, bins, angles, center)
            for column, noise in enumerate((0, 0.005)):
                row[column] = find_center(add_noise(clean, noise), angles).position - center
        rows.append([name, *(f"{error:.2f}" for error in abs(errors).max(axis=0))])
    return page.table(["Scan", "No noise", "Noise of 0.005"], rows)
