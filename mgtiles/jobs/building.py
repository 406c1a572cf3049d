"""Fill a job's staged output: run the operation on each image, then finish the files."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mgtiles.arrays.boxes import Shape, widened
from mgtiles.arrays.grid import TileGrid
from mgtiles.arrays.raster import WritableRaster
from mgtiles.errors import image_name
from mgtiles.io import Source, Target
from mgtiles.report import Report
from mgtiles.runtime.checkpoint import Checkpoint
from mgtiles.runtime.context import JobContext
from mgtiles.runtime.operation import Operation
from mgtiles.runtime.reads import WatchedRaster, collecting
from mgtiles.runtime.rechunk import UNPACKED, copy_raster, unpack_stream
from mgtiles.runtime.twins import MovableRaster, name_at

MOST_IMAGES_AT_ONCE = 32
COPIED_PIXELS = 2**22  # by one task


def final_place(source: Source, context: JobContext) -> int:
    """Return the place that the whole output is finished at, and published from."""
    return max(context.places.of(f"output-{index}") for index in range(len(source.images)))


@dataclass(frozen=True)
class Builder:
    operation: Operation
    source: Source
    output: Target
    checkpoint: Checkpoint
    context: JobContext

    def run_images(self) -> dict[str, Report]:
        """Return each image's report by its name."""
        images, context = self.source.images, self.context
        is_renamed = self.checkpoint.folder.is_local and not self.output.needs_scratch
        outputs = [
            MovableRaster(
                f"output-{index}",
                partial(self._open_output, index),
                context.places,
                is_renamed=is_renamed,
            )
            for index in range(len(images))
        ]
        if len(images) == 1:
            return {
                images[0].name: self._run_image(0, outputs[0], context.for_image(0, alone=True))
            }
        reports = self._run_together(outputs)
        place = final_place(self.source, context)
        for index, old in enumerate(outputs):
            if old.place != place:  # another image had to move, and all must be in one store
                grid = TileGrid(old.shape, widened(old.write_unit, old.shape, COPIED_PIXELS))
                new = self._open_output(index, place)
                copy_raster(old, new, grid, "gather-output", f"gather-{index}", context)
        return reports

    def finish(self, record: Mapping[str, Any]) -> None:
        """Make the staged output whole: its pyramids, its other arrays and its metadata."""
        place = final_place(self.source, self.context)
        staged, scratch = self.checkpoint.staged(place), partial(self._scratch_array, place)
        for number, tasks in enumerate(self.output.finish(staged, scratch, record)):
            self.context.run_task_set(f"finish-{number}", tasks)

    def _run_image(self, index: int, output: WritableRaster, context: JobContext) -> Report:
        if (stored := context.recall("report")) is None:
            image = self.source.images[index]
            image = replace(image, pixels=WatchedRaster(image.pixels, index))
            free_bytes = self.checkpoint.target.free_bytes()
            with collecting(context.reads):
                image = unpack_stream(image, context)
                report = self.operation.run(image, output, free_bytes, context)
            stored = context.record("report", report.to_dict())
            if self.source.images[index].is_stream:
                context.discard(UNPACKED)
        return Report.from_dict(stored)

    def _run_together(self, outputs: list[MovableRaster]) -> dict[str, Report]:
        """A plate's fields are too small to keep a cluster busy one at a time."""
        images, context, reports = self.source.images, self.context, {}
        contexts: dict[int, JobContext] = {}

        def run(index: int) -> Report:
            image_name.set(images[index].name)
            contexts[index] = context.for_image(index, alone=False)
            try:
                return self._run_image(index, outputs[index], contexts[index])
            finally:
                del contexts[index]

        context.monitor.begin("images", TileGrid((len(images),), (1,)))
        pool = ThreadPoolExecutor(min(context.capacity.threads, MOST_IMAGES_AT_ONCE), "mgtiles")
        try:
            futures = [pool.submit(run, index) for index in range(len(images))]
            for index, (image, future) in enumerate(zip(images, futures, strict=True)):
                while not wait([future], timeout=1).done:
                    # A later image's failure should not wait for this one.
                    for other in futures[index : index + MOST_IMAGES_AT_ONCE]:
                        if other.done():
                            other.result()
                    if own := contexts.get(index):
                        context.monitor.waiting(f"{image.name}: {own.monitor.status()}")
                reports[image.name] = future.result()
                context.monitor.tile_done()
        except BaseException as error:
            context.workers.stop()
            pool.shutdown(wait=isinstance(error, Exception), cancel_futures=True)
            raise
        pool.shutdown()
        return reports

    def _open_output(self, index: int, place: int) -> WritableRaster:
        staged = self.checkpoint.staged(place)
        return self.output.output(index, staged, partial(self._scratch_array, place))

    def _scratch_array(
        self, place: int, name: str, shape: Shape, dtype: np.dtype[Any], unit: Shape
    ) -> WritableRaster:
        return self.context.scratch.array(name_at(name, place), shape, dtype, unit)
