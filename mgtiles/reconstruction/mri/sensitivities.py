"""Estimate the coils' sensitivities from the fully sampled centre of k-space.

This is ESPIRiT (Uecker et al., Magn Reson Med 71:990, 2014) with one set of maps. Small patches of
the coils' k-space fill only a subspace. In the image, the projection onto that subspace is a matrix
at each pixel, and the sensitivities there are its leading eigenvector.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from mgtiles.errors import InputError
from mgtiles.reconstruction.mri.fourier import centred_kspace

SHORTEST_CALIBRATION = 6
LONGEST_CALIBRATION = 32
PATCH_SIDE = 6
SINGULAR_FLOOR = 0.005  # of the largest singular value of the patches
GRID_SIDE = 48  # the maps are smooth, so they are found on a coarse grid and interpolated
SURE_CALIBRATION = 12  # a narrower region gives rough maps, which are refitted to the image
REFIT_DEGREE = 7
REFIT_DAMPING = 1e-4
SUPPORT_EIGENVALUE = 0.5  # it is 1 inside the object


def calibration_region(mask: NDArray[np.bool_]) -> tuple[slice, slice]:
    """Return a fully sampled box about the centre of k-space, grown a side at a time."""
    box = [slice(length // 2, length // 2 + 1) for length in mask.shape]
    growing = bool(mask[tuple(box)].all())
    while growing:
        growing = False
        for axis, down, up in ((0, 1, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1)):
            start, stop = box[axis].start - down, box[axis].stop + up
            wider = [*box[:axis], slice(start, stop), *box[axis + 1 :]]
            fits = start >= 0 and stop <= mask.shape[axis] and stop - start <= LONGEST_CALIBRATION
            if fits and mask[tuple(wider)].all():
                box, growing = wider, True
    return box[0], box[1]


def has_calibration_region(mask: NDArray[np.bool_], side: int = SHORTEST_CALIBRATION) -> bool:
    return min(mask[calibration_region(mask)].shape) >= side


def checked_calibration_region(mask: NDArray[np.bool_], where: str) -> tuple[slice, slice]:
    box = calibration_region(mask)
    height, width = mask[box].shape if mask[box].all() else (0, 0)
    if min(height, width) < SHORTEST_CALIBRATION:
        raise InputError(
            f"k-space has no calibration region{where}: its fully sampled centre is {height} x "
            f"{width}, and the coils' sensitivities need {SHORTEST_CALIBRATION} x "
            f"{SHORTEST_CALIBRATION} or more (24 x 24 is usual); give maps from another scan"
        )
    return box


def estimate_maps(
    calibration: NDArray[Any], shape: tuple[int, int], sigma: float
) -> NDArray[np.complex64]:
    """Return (coil, y, x) maps of norm 1 at each pixel, and of 0 far from the object.

    `calibration` is (coil, ky, kx), with white noise of level `sigma`, strongest coil first.
    """
    grid = tuple(min(length, GRID_SIDE) for length in shape)
    values, vectors = np.linalg.eigh(_pixel_matrices(_projection(calibration, sigma), grid))
    coarse = vectors[..., -1] * np.exp(-1j * np.angle(vectors[..., :1, -1]))
    rows, columns = map(_interpolation, shape, grid)
    maps = rows @ np.moveaxis(coarse, -1, 0).astype(np.complex64) @ columns.T
    inside = rows @ values[..., -1] @ columns.T > SUPPORT_EIGENVALUE * values.max()
    return normalised(maps * inside)[0]


def refitted_maps(
    maps: NDArray[Any], image: NDArray[Any], kspace: NDArray[Any], mask: NDArray[np.bool_]
) -> NDArray[np.complex64]:
    """Return `maps` plus the polynomials with which `image` best fits all the samples."""
    y, x = (legvander(np.linspace(-1, 1, length), REFIT_DEGREE).T for length in mask.shape)
    degrees = [(i, j) for i in range(REFIT_DEGREE + 1) for j in range(REFIT_DEGREE + 1 - i)]
    basis = np.array([np.outer(y[i], x[j]) for i, j in degrees], np.float32)
    design = np.array([centred_kspace(image * one)[mask] for one in basis], np.complex128)
    residual = (kspace - centred_kspace(maps * image))[:, mask]
    gram = design.conj() @ design.T
    gram += REFIT_DAMPING * gram[0, 0].real * np.eye(len(gram))
    weights = np.linalg.solve(gram, design.conj() @ residual.T)
    return normalised((maps + np.tensordot(weights.T, basis, 1)) * maps.any(axis=0))[0]


def normalised(maps: NDArray[Any]) -> tuple[NDArray[np.complex64], NDArray[Any]]:
    """Return the maps with a norm of 1 over the coils wherever it is not 0, and that norm."""
    norm = np.linalg.norm(maps, axis=0)
    return (maps / np.where(norm > 0, norm, 1)).astype(np.complex64), norm


def _projection(calibration: NDArray[Any], sigma: float) -> NDArray[Any]:
    """Return the projection onto the patches' subspace, as (coil, y, x, coil, y, x)."""
    sides = [min(PATCH_SIDE, (length + 1) // 2) for length in calibration.shape[1:]]
    windows = sliding_window_view(calibration, sides, axis=(1, 2))
    patch_shape = (len(calibration), *sides)
    patches = np.moveaxis(windows, 0, 2).reshape(-1, np.prod(patch_shape)).astype(np.complex64)
    _, singular, basis = np.linalg.svd(patches, full_matrices=False)
    noise_edge = sigma * np.sqrt(2) * np.sqrt(patches.shape).sum()  # Marchenko and Pastur's
    kept = basis[: max(1, int((singular > max(SINGULAR_FLOOR * singular[0], noise_edge)).sum()))]
    return (kept.T @ kept.conj()).reshape(2 * patch_shape)


def _pixel_matrices(projection: NDArray[Any], grid: tuple[int, ...]) -> NDArray[Any]:
    """Return what `projection` does to the coils at each point of the grid: (y, x, coil, coil)."""
    coils, height, width = projection.shape[:3]
    by_lag = np.zeros((coils, coils, 2 * height - 1, 2 * width - 1), np.complex64)
    for y, x in np.ndindex(height, width):
        by_lag[:, :, y : y + height, x : x + width] += projection[:, y, x, :, ::-1, ::-1]
    rows, columns = (
        np.exp(2j * np.pi * np.outer(np.linspace(-0.5, 0.5, points), np.arange(1 - side, side)))
        for points, side in zip(grid, (height, width), strict=True)
    )
    return (rows @ by_lag @ columns.T).transpose(2, 3, 0, 1) / (height * width)


def _interpolation(pixels: int, points: int) -> NDArray[np.float32]:
    """Return the (pixel, point) weights of linear interpolation across the field of view."""
    places = ((np.arange(pixels) - pixels // 2) / pixels + 0.5) * (points - 1)
    return np.maximum(1 - abs(places[:, None] - np.arange(points)), 0).astype(np.float32)
