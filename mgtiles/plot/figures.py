"""Figures made without pyplot: they need no display and leave Matplotlib's back end alone."""

from __future__ import annotations

import io
from functools import partial
from typing import TYPE_CHECKING, Any

from mgtiles.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(**options: Any) -> Figure:
    figure: Figure = require("matplotlib.figure", extra="plot").Figure(
        layout="constrained", **options
    )
    # A notebook only learns to show figures once pyplot has made one.
    figure._repr_png_ = partial(to_png, figure)  # type: ignore[attr-defined]
    return figure


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
