"""Figures. A result or a report enters; each function draws it on `ax`, or on a new figure, and returns the figure."""

from sfsun.plots.calibrations import calibration, dip
from sfsun.plots.comparisons import certificate, fit_result, validation
from sfsun.plots.sectors import decomposition, distribution, landscape, scan
from sfsun.plots.weights import weight_diagram

__all__ = [
    "calibration",
    "certificate",
    "decomposition",
    "dip",
    "distribution",
    "fit_result",
    "landscape",
    "scan",
    "validation",
    "weight_diagram",
]
