"""Figures as the contents of files."""

import io

from matplotlib.figure import Figure


def render(figure: Figure, suffix: str) -> bytes:
    """`suffix` is the file's, such as ".png"."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix.lstrip(".").lower(), dpi=130)
    return buffer.getvalue()
