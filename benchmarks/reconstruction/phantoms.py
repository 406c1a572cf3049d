"""CT from line integrals and MRI from one coil, on the paper's phantoms and on photographs.

PSNR is for a range of 1. Seconds are wall time for one slice on one thread, after compilation.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from skimage import data, transform

import mgtiles
from tests.reconstruction import cases
from tests.reconstruction.phantoms import (
    SHEPP_LOGAN,
    line_integrals,
    psnr,
    shepp_logan,
    with_smooth_phase,
)

Picture = Any

SCANS = ((36, 0), (18, 0), (36, 0.005), (18, 0.005))  # views; noise, of the sinogram's maximum
MASKS = {
    "Cartesian": mgtiles.cartesian_mask((256, 256), 0.2),
    "radial": mgtiles.radial_mask((256, 256), 0.1265),
}


def timed(method: Callable[..., Any], measured: Picture, device: str) -> tuple[Picture, str]:
    began = time.perf_counter()
    result = method(measured, device=device, workers=1, progress=False, full_output=True)
    return result.image, f"{result.report.cycles} cycles, {time.perf_counter() - began:.2f} s"


def scan(label: str, truth: Picture, project: Callable[..., Picture], device: str) -> None:
    for views, noise in SCANS:
        sinogram = cases.add_noise(project(truth, cases.even_angles(views)), noise)
        image, cost = timed(mgtiles.reconstruct_ct, sinogram, device)
        case = f"{label}, {len(truth)}, {views} views, noise {noise}"
        print(f"{case}: {psnr(image, truth):.2f} dB, {cost}", flush=True)


def ct(options: argparse.Namespace) -> None:
    scan("own projector", shepp_logan(512), cases.own_radon, options.device)


def independent(options: argparse.Namespace) -> None:
    def exact(truth: Picture, angles: Picture) -> Picture:
        return line_integrals(SHEPP_LOGAN, len(truth), angles)

    scan("scikit-image's radon", shepp_logan(512), cases.skimage_radon, options.device)
    scan("exact line integrals", shepp_logan(512), exact, options.device)


def rivals(options: argparse.Namespace) -> None:
    truth, angles = shepp_logan(512), cases.even_angles(36)
    for noise in (0, 0.005):
        sinogram = cases.add_noise(cases.skimage_radon(truth, angles), noise)
        images = {
            "filtered back-projection": cases.best_fbp(sinogram, angles, truth),
            "SART": cases.best_sart(sinogram, angles, truth),
            "mgtiles": timed(mgtiles.reconstruct_ct, sinogram, options.device)[0],
        }
        compare(f"scikit-image's radon, 512, 36 views, noise {noise}", images, truth)
    draw(options.pictures, "ct.png", images, truth, white=0.5)


def large(options: argparse.Namespace) -> None:
    scan("own projector", shepp_logan(1024), cases.own_radon, options.device)


def forbild(options: argparse.Namespace) -> None:
    if options.forbild is None:
        print("FORBILD: left out, as --forbild names no file")
        return
    for size in (512, 1024):
        picture = Image.open(options.forbild).convert("L")
        truth = np.asarray(picture.resize((size, size), Image.Resampling.NEAREST)) / 255
        scan("FORBILD, own projector", truth, cases.own_radon, options.device)
        if size == 512:
            scan("FORBILD, scikit-image's radon", truth, cases.skimage_radon, options.device)


def mri(options: argparse.Namespace) -> None:
    pictures = {
        "phantom": shepp_logan(256),
        "camera": cases.camera(256),
        "brick": transform.resize(data.brick(), (256, 256)),
        "camera with a phase": with_smooth_phase(cases.camera(256)),
    }
    for name, picture in pictures.items():
        for pattern, mask in MASKS.items():
            kspace, truth = cases.measure_kspace(picture, mask), abs(picture)
            image, cost = timed(mgtiles.reconstruct_mri, kspace, options.device)
            images = {
                "zero-filled": abs(cases.zero_filled(kspace)),
                "SigPy TV": cases.best_total_variation(kspace, mask, truth),
                "mgtiles": abs(image),
            }
            compare(f"{name}, {pattern} {mask.mean():.2%} ({cost})", images, truth)
    draw(options.pictures, "mri.png", images, truth, white=1)


def compare(case: str, images: dict[str, Picture], truth: Picture) -> None:
    scores = (f"{name} {psnr(image, truth):.2f} dB" for name, image in images.items())
    print(f"{case}: {', '.join(scores)}", flush=True)


def draw(
    folder: Path | None, file: str, images: dict[str, Picture], truth: Picture | None, white: float
) -> None:
    if folder is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.8), layout="constrained")
    panels = images if truth is None else {"truth": truth, **images}
    for axes, (name, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=white)
        axes.set_title(name, fontsize=10)
        axes.set_axis_off()
    figure.savefig(folder / file, dpi=100)
    Image.open(folder / file).convert("L").save(folder / file, optimize=True)


PARTS = (ct, independent, rivals, large, forbild, mri)
