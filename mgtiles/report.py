"""What a job tells its user: while it runs, and when it has finished."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from mgtiles.formatting import counted, duration, listed

LISTED_IMAGES = 8


@dataclass(frozen=True, repr=False)
class Report:
    """How a job went.

    Attributes
    ----------
    converged : bool
        Whether the stopping rule was met, rather than `max_cycles`.
    cycles : int
        Multigrid cycles behind the result.
    rounds : int
        Passes over the tiles that those cycles were run in.
    energies : tuple of float
        The global energy after each cycle.
    sigma : tuple of float
        The noise level of each channel, in the image's units; 0 where one was copied.
    seam : float
        The largest disagreement between neighbouring tiles, in units of sigma.
    device : str
        What ran: `cpu`, `cuda`, or `cpu+cuda` on a mixed cluster.
    seconds : float
        Wall time; for a resumed job, since it was resumed.
    notes : tuple of str
        Choices made on the user's behalf, and what the output does not keep. A note about only
        some of a source's images begins with their names.
    images : mapping of str to Report
        For a source that holds several images, the report of each by its path. The fields above
        then give the worst case, the summed energies and the first image's sigma.
    center : float or None
        For CT, the detector pixel at the axis of rotation, if it was found from the data.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> report = mgtiles.solve(np.random.default_rng(0).normal(100, 10, (128, 128))).report
    >>> report.converged, report.rounds, report.cycles == len(report.energies)
    (True, 1, True)
    """

    converged: bool
    cycles: int
    rounds: int
    energies: tuple[float, ...]
    sigma: tuple[float, ...]
    seam: float
    device: str
    seconds: float
    notes: tuple[str, ...] = ()
    images: Mapping[str, Report] = field(default_factory=dict)
    center: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the report as `--json` prints it and an output stores it.

        Returns
        -------
        dict
            Strict JSON: NaN and infinities are the strings "NaN", "Infinity" and "-Infinity".
        """
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["images"] = {name: report.to_dict() for name, report in self.images.items()}
        if self.center is None:  # the first release reads a record that lacks it
            del values["center"]
        return strict_json(values)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Report:
        """Return the report that `to_dict` stored.

        Parameters
        ----------
        stored : mapping
            What `to_dict` returned.

        Returns
        -------
        Report
            An equal report.
        """
        values = with_tuples(stored)
        values["images"] = {name: cls.from_dict(part) for name, part in stored["images"].items()}
        for name in ("energies", "sigma"):
            values[name] = tuple(map(float, values[name]))
        values["seam"] = float(values["seam"])
        return cls(**values)

    def _headline(self) -> str:
        outcome = "converged" if self.converged else "stopped at max_cycles, not converged,"
        return f"{outcome} after {counted(self.cycles, 'cycle')} in {counted(self.rounds, 'round')}"

    def _rows(self) -> list[tuple[str, str]]:
        sigmas = [("sigma", f"{name}: {listed(part.sigma)}") for name, part in self.images.items()]
        if len(sigmas) > LISTED_IMAGES:
            sigmas[LISTED_IMAGES:] = [("sigma", f"and {len(sigmas) - LISTED_IMAGES} more images")]
        return [
            *(sigmas or [("sigma", listed(self.sigma))]),
            (
                "energy",
                f"{self.energies[0]:.6g} to {self.energies[-1]:.6g}",
            ),
            ("seam", f"{self.seam:.2g} sigma"),
            *([] if self.center is None else [("center", f"{self.center:.2f}")]),
            ("device", self.device),
            ("time", duration(self.seconds)),
            *(("note", note) for note in self.notes),
        ]

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"  {k:<7}{text}" for k, text in self._rows())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._rows()
        )
        return f"<table><caption>{self._headline()}</caption>{rows}</table>"


@dataclass(frozen=True)
class Result:
    """An image and the report of the job that made it.

    Attributes
    ----------
    image : array_like
        The result, of the same kind as the array that it came from.
    report : Report
        How the job went.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> result = mgtiles.solve(np.random.default_rng(0).normal(100, 10, (128, 128)))
    >>> result.image.shape, result.report.converged
    ((128, 128), True)
    """

    image: Any
    report: Report


@dataclass(frozen=True)
class Progress:
    """Where a running job stands.

    Attributes
    ----------
    stage : str
        The name that its tasks carry, such as `denoise-round-1`.
    round : int
        The round, from 1; 0 before the first.
    tiles_done : int
        Tasks of this stage that have finished, up to the first that has not.
    tiles : int
        Tasks in this stage. It is 0 for a stage that is reported only if it stalls, such as
        `sample-noise`.
    tile_map : numpy.ndarray
        The finished share of each place in the image, in 2-D.
    energies : tuple of float
        The global energy after each cycle of the finished rounds.
    change : float or None
        The last value of the stopping rule, which is compared with `tol`.
    seconds_left : float or None
        An estimate for this stage.
    finished : bool
        Whether a round has just ended.
    waiting_for : str or None
        What holds the stage up, if it has not advanced for some seconds.

    Examples
    --------
    >>> import numpy as np, mgtiles
    >>> seen, noisy = [], np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> clean = mgtiles.denoise(noisy, tile=64, callback=seen.append)
    >>> seen[-1].tiles_done, seen[-1].finished
    (4, True)
    """

    stage: str
    round: int
    tiles_done: int
    tiles: int
    tile_map: Any = field(repr=False)
    energies: tuple[float, ...] = field(repr=False)
    change: float | None
    seconds_left: float | None
    finished: bool
    waiting_for: str | None = None

    def __str__(self) -> str:
        if not self.tiles:
            return f"{self.stage}: waiting for {self.waiting_for}"
        parts = [f"{self.stage}: {self.tiles_done}/{self.tiles} tiles"]
        if self.change is not None:
            parts.append(f"last change {self.change:.1e}")
        if self.waiting_for:
            parts.append(f"waiting for {self.waiting_for}")
        elif self.seconds_left:
            parts.append(f"{duration(self.seconds_left)} left")
        return ", ".join(parts)


def strict_json(value: Any) -> Any:
    """Return `value` as RFC 8259 allows: NaN and infinities become text, spelt as in Zarr."""
    if isinstance(value, Mapping):
        return {name: strict_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def with_tuples(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return `stored` with its lists as the tuples that they were before JSON."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in stored.items()}


def merge_reports(reports: Mapping[str, Report]) -> Report:
    """Return one report for a source's images."""
    parts = list(reports.values())
    if len(parts) == 1:
        return parts[0]
    energies: Sequence[float] = ()
    for part in parts:
        energies = add_energies(energies, part.energies)
    return Report(
        converged=all(part.converged for part in parts),
        cycles=len(energies),
        rounds=max(part.rounds for part in parts),
        energies=tuple(energies),
        sigma=parts[0].sigma,
        seam=max(part.seam for part in parts),
        device=name_devices(name for part in parts for name in part.device.split("+")),
        seconds=sum(part.seconds for part in parts),
        notes=_merge_notes(reports),
        images=dict(reports),
    )


def _merge_notes(reports: Mapping[str, Report]) -> tuple[str, ...]:
    """Return each note once, after the names of its images unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for name, report in reports.items():
        for note in dict.fromkeys(report.notes):
            holders.setdefault(note.removeprefix(f"{name}: "), []).append(name)
    notes = []
    for note, names in holders.items():
        more = f" and {len(names) - LISTED_IMAGES} more" if len(names) > LISTED_IMAGES else ""
        named = f"{', '.join(names[:LISTED_IMAGES])}{more}: {note}"
        notes.append(note if len(names) == len(reports) else named)
    return tuple(notes)


def add_energies(first: Sequence[float], second: Sequence[float]) -> list[float]:
    """Return the sum of two energy curves; one that stopped earlier stays at its last value."""
    short, long = sorted((first, second), key=len)
    padded = [*short, *[short[-1] if len(short) else 0.0] * (len(long) - len(short))]
    return [float(a + b) for a, b in zip(padded, long, strict=True)]


def name_devices(names: Iterable[str]) -> str:
    return "+".join(sorted(set(names)))
