"""Multi-coil MRI against SigPy: a real brain, and simulated coils."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import mgtiles
from benchmarks import page
from benchmarks.reconstruction.phantoms import Picture, draw
from mgtiles.reconstruction.mri.fourier import zero_filled
from tests.reconstruction import cases
from tests.reconstruction.instruments import centred_fft, coil_kspace, ring_of_coils
from tests.reconstruction.phantoms import in_circle, psnr, shepp_logan, with_smooth_phase

RIVALS = {"L1WaveletRecon": 100, "TotalVariationRecon": 300}  # and their iterations
HEADER = ["SigPy's L1-wavelet", "SigPy's total variation", "mgtiles"]
CALIBRATION = 24
SIZE, COILS, NOISE = 192, 8, 0.01


def sigpy_image(rival: str, kspace: Picture, maps: Picture, weight: float) -> Picture:
    from sigpy.mri import app

    mask = kspace.any(axis=0).astype(np.float32)
    solver = getattr(app, rival)
    return solver(kspace, maps, weight, mask, max_iter=RIVALS[rival], show_pbar=False).run()


def sigpy_maps(kspace: Picture) -> Picture:
    from sigpy.mri.app import EspiritCalib

    return EspiritCalib(kspace, CALIBRATION, crop=0.8, show_pbar=False).run()


def at_best_weight(solve: Callable[[float], Picture], score: Callable[[Picture], float]) -> Picture:
    """Climb a ladder of weights with a ratio of 2, and then try half a step each way."""
    images = {0.004: solve(0.004)}
    for ratio in (2, 0.5, 2**0.5, 0.5**0.5):
        while True:
            weight = round(ratio * max(images, key=lambda weight: score(images[weight])), 7)
            if any(abs(np.log(weight / tried)) < 0.01 for tried in images):
                break
            images[weight] = solve(weight)
    return max(images.values(), key=score)


def contest(
    kspace: Picture, maps: Picture, score: Callable[[Picture], float], device: str
) -> list[Picture]:
    rivals = [at_best_weight(partial(sigpy_image, name, kspace, maps), score) for name in RIVALS]
    return [*rivals, mgtiles.reconstruct_mri(kspace, coil_axis=0, device=device)]


def brain(options: argparse.Namespace) -> str:
    """The scan is undersampled, so there is no true image: predict samples that were held back."""
    kspace = np.load(next(options.samples.rglob("cartesian_ksp.npy")))
    acquired, maps, rows = kspace.any(axis=0), sigpy_maps(kspace), []
    lots = np.random.default_rng(0).random(acquired.shape)
    lots[tuple(slice(n // 2 - CALIBRATION // 2, n // 2 + CALIBRATION // 2) for n in lots.shape)] = 0
    for name, share in (("Nine in ten", 0.9), ("One in 4", 1 / 4), ("One in 8", 1 / 8)):
        given, held = acquired & (lots < share), acquired & (lots >= share)

        def score(image: Picture, held: Picture = held) -> float:
            error = (centred_fft(maps * image) - kspace)[:, held]
            return 20 * np.log10(np.linalg.norm(kspace[:, held]) / np.linalg.norm(error))

        images = contest(kspace * given, maps, score, options.device)
        rows.append([name, f"{given.mean():.1%}", *(f"{score(image):.2f}" for image in images)])
        if share == 0.9:
            shown = {"zero-filled": np.linalg.norm(zero_filled(kspace * given), axis=0)}
            shown |= dict(zip(HEADER, map(abs, images), strict=True))
            draw(options.pictures, "brain.png", shown, None, np.quantile(shown["mgtiles"], 0.99))
    return page.table(["Samples given", "Of k-space", *HEADER], rows)


def simulated(picture: Picture, pattern: str, acceleration: int) -> tuple[Picture, Picture]:
    from sigpy.mri import poisson

    if pattern == "rows":
        mask = mgtiles.cartesian_mask(picture.shape, 1 / acceleration)
    else:
        mask = poisson(picture.shape, acceleration, (CALIBRATION, CALIBRATION)) != 0
    maps = ring_of_coils(COILS, SIZE).astype(np.complex64)
    return coil_kspace(with_smooth_phase(picture), maps, mask, NOISE), maps


def coils(options: argparse.Namespace) -> str:
    """SigPy is given the true maps, and mgtiles estimates its own."""
    rows = []
    for name, truth in {
        "Shepp-Logan": shepp_logan(SIZE),
        "Camera": in_circle(cases.camera(SIZE)),
    }.items():

        def score(image: Picture, truth: Picture = truth) -> float:
            return psnr(abs(image), truth)

        for pattern in ("Poisson disc", "rows"):
            for acceleration in (4, 8):
                images = contest(*simulated(truth, pattern, acceleration), score, options.device)
                scores = (f"{score(image):.2f}" for image in images)
                rows.append([f"{name}, {pattern}, {acceleration} times", *scores])
    return page.table(["", *HEADER], rows)


def speed(options: argparse.Namespace) -> str:
    """The least of three runs. SigPy runs at one weight, with no search for it."""

    def seconds(work: Callable[[], object]) -> str:
        times = []
        for _ in range(3):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        return f"{min(times):.2f}"

    scans, rows = {}, []
    if options.samples is not None:
        scans["The brain"] = np.load(next(options.samples.rglob("cartesian_ksp.npy")))
    for acceleration in (4, 8):
        kspace, _ = simulated(in_circle(cases.camera(SIZE)), "Poisson disc", acceleration)
        scans[f"Camera, Poisson disc, {acceleration} times"] = kspace
    for name, kspace in scans.items():
        maps = sigpy_maps(kspace)
        work = [partial(sigpy_maps, kspace)]
        work += [partial(sigpy_image, rival, kspace, maps, 0.004) for rival in RIVALS]
        work += [partial(mgtiles.reconstruct_mri, kspace, coil_axis=0, device=options.device)]
        rows.append([name, *map(seconds, work)])
    header = ["Seconds", "SigPy's maps", *HEADER[:2], "mgtiles, with its maps"]
    return f"{page.table(header, rows)}\n\n{page.describe_machine()}"
