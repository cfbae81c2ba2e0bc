"""The options that turn a command into a scan over delays, along a line or over a plane."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, cast

import sfsun
from sfsun.cli.help import SCANS
from sfsun.cli.options import ExperimentOptions, connected, numbers, option
from sfsun.core.errors import SfsunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sfsun.core.arguments import Array

_MAX_POINTS = 100_000
_SPAN = "FROM,TO,POINTS"


@dataclass
class ScanOptions:
    scan: Annotated[str | None, option("Scan --outcome as --delays are multiplied by x.", _SPAN, under=SCANS)] = None
    delays_y: Annotated[
        str | None, option("Scan a plane: add these delays too, multiplied by y.", "0,0,1", under=SCANS)
    ] = None
    scan_y: Annotated[str | None, option("The values of y. Default: those of --scan.", _SPAN, under=SCANS)] = None
    scheduler: Annotated[
        str | None, option("Share out the points on the Dask scheduler at this address.", "ADDRESS", under=SCANS)
    ] = None

    def __post_init__(self) -> None:
        if self.scan is None and self.scheduler is not None:
            raise SfsunError("--scheduler shares out the points of a --scan; anything else runs here. Drop it.")
        if self.scan_y is not None and self.delays_y is None:
            raise SfsunError("--scan-y needs the delays that it multiplies, as in --delays-y 0,0,1.")
        if self.scan is None and self.delays_y is not None:
            raise SfsunError("--delays-y is the second direction of a scan. Add the first, as in --scan -3,3,31.")

    def run(
        self, experiment: "sfsun.Experiment", options: ExperimentOptions, outcome: list[int] | None, **keywords: Any
    ) -> "sfsun.Scan | sfsun.Landscape":
        """`keywords` are those of `Experiment.scan`."""
        import numpy as np

        from sfsun.experiments.keywords.likeness import Likeness
        from sfsun.experiments.photons import with_likeness

        if outcome is None or options.delays is None or self.scan is None:
            raise SfsunError("--scan needs --outcome and --delays, as in --scan -3,3,61 --outcome 1,1 --delays 0,1.")
        along_x = np.array(numbers("--delays", options.delays, float))
        along_y = 0 * along_x if self.delays_y is None else np.array(numbers("--delays-y", self.delays_y, float))
        if len(along_y) != len(along_x) or not np.isfinite(along_y).all():
            raise SfsunError(f"--delays-y needs {len(along_x)} finite numbers, as --delays has; got {self.delays_y!r}.")

        def delayed(x: float, y: float = 0.0) -> sfsun.Photons:
            likeness = Likeness(delays=x * along_x + y * along_y, bandwidth=options.bandwidth)
            return with_likeness(cast(sfsun.Photons, experiment.photons), likeness)

        with connected(self.scheduler) as client, np.errstate(all="ignore"):
            xs, keywords = _span("--scan", self.scan), keywords | {"outcomes": [outcome], "client": client}
            if self.delays_y is None:
                return experiment.scan(xs, photons=delayed, **keywords)
            ys = xs if self.scan_y is None else _span("--scan-y", self.scan_y)
            return experiment.landscape(xs, ys, photons=delayed, **keywords)

    def draw(self, result: "sfsun.Scan | sfsun.Landscape", options: ExperimentOptions) -> "Figure":
        across, up = (f"factor on the delays {delays}" for delays in (options.delays, self.delays_y))
        if isinstance(result, sfsun.Scan):
            return sfsun.plots.scan(result, xlabel=across)
        return sfsun.plots.landscape(result, xlabel=across, ylabel=up)


def _span(flag: str, text: str) -> "Array":
    import numpy as np

    from sfsun.core.arguments import integer

    span = numbers(flag, text, float)
    if len(span) != 3:
        raise SfsunError(f"{flag} takes {_SPAN}, as in {flag} -3,3,61; got {text!r}.")
    return np.linspace(span[0], span[1], integer(f"The POINTS of {flag}", span[2], 2, _MAX_POINTS))
