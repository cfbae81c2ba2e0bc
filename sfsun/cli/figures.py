"""Figures that a command writes to a file."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = (".png", ".svg", ".pdf")


def save_figure(path: str, draw: Callable[[], "Figure"]) -> None:
    import matplotlib

    from sfsun.files.output import whole_file

    matplotlib.use("agg")
    with whole_file(path) as file:
        draw().savefig(file, format=Path(path).suffix[1:].lower(), dpi=150)
