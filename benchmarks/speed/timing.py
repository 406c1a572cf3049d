"""What every comparison shares."""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mgtiles
from mgtiles.runtime.clusters import start_cluster


@dataclass(frozen=True)
class Bench:
    folder: Path
    device: str
    repeats: int
    writes_docs: bool

    def race(self, runners: Mapping[str, Callable[[], Any]]) -> dict[str, tuple[float, Any]]:
        """Median seconds and last result of each. They take turns, so that drift hits all."""
        seconds: dict[str, list[float]] = {name: [] for name in runners}
        results = {}
        for _ in range(self.repeats):
            for name, run in runners.items():
                began = time.perf_counter()
                results[name] = run()
                seconds[name].append(time.perf_counter() - began)
        return {name: (statistics.median(seconds[name]), results[name]) for name in runners}

    def denoise(self, image: Any, **options: Any) -> Any:
        return mgtiles.denoise(image, device=self.device, progress=False, **options)

    def denoise_file(self, source: Path, **options: Any) -> Path:
        """Into a new store each time: removing an old one is not part of the job."""
        target = self.folder / f"out-{time.monotonic_ns()}.zarr"
        mgtiles.denoise_file(source, target, device=self.device, progress=False, **options)
        return target

    def warm_up(self, **options: Any) -> None:
        self.denoise(np.random.default_rng(0).normal(size=(2048, 2048)), **options)

    @contextmanager
    def cluster(self, workers: int = 2) -> Iterator[Any]:
        """Running, with the kernels loaded on every worker."""
        with start_cluster(workers, self.device) as client:
            self.warm_up(client=client)
            yield client
