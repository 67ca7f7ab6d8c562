"""What figures share. They are drawn without pyplot, so that no global state changes."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from entrojax.io._inert import printable

_WIDTH, _MOST_LINES = 130, 3  # Characters of a line, and lines of a topic.


def caption(axes: Axes, diagnosis: Mapping[str, str], topics: Iterable[str]) -> None:
    """Above the axes. It may hold a user's text, so neither mathtext nor TeX reads it."""
    lines = [
        line
        for topic in topics
        for line in textwrap.wrap(
            printable(f"{topic}: {diagnosis[topic]}"), _WIDTH, max_lines=_MOST_LINES
        )
    ]
    axes.set_title("\n".join(lines), fontsize="x-small", loc="left", parse_math=False, usetex=False)


def colours(count: int) -> np.ndarray:
    """In order from dark to light, short of a yellow that would not show on white."""
    return colormaps["viridis"](np.linspace(0, 0.9, count))
