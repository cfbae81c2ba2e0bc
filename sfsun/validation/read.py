"""`read_results`: the readers of `results.reading`, told what they need to know of an `Experiment`."""

import contextlib
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Protocol, SupportsFloat, TypeAlias

from numpy.typing import ArrayLike

from sfsun.arguments import show
from sfsun.errors import SfsunError
from sfsun.experiments.experiment import Experiment, setup_of
from sfsun.files.text import FilePath, is_path
from sfsun.results.decomposition import Decomposition
from sfsun.results.reading import sources
from sfsun.results.reading.request import Apparatus, Request
from sfsun.results.reading.tally import Results
from sfsun.validation import perceval


class Labelled(Protocol):
    """A mapping, a pandas Series or data frame, or counts or a distribution of Perceval or lightworks."""

    def items(self) -> Iterable[tuple[object, object]]: ...


class Run(Protocol):
    """What an engine of Strawberry Fields, or a simulator of Piquasso, returns."""

    @property
    def samples(self) -> object: ...


class HostState(Protocol):
    """A state of Strawberry Fields."""

    def all_fock_probs(self) -> ArrayLike: ...


class PiquassoState(Protocol):
    @property
    def fock_probabilities_map(self) -> Labelled: ...


Samples: TypeAlias = ArrayLike | Iterable[Sequence[SupportsFloat] | str]
ResultsLike: TypeAlias = FilePath | Results | Decomposition | Labelled | Samples | Run | HostState | PiquassoState


def read_results(
    path: FilePath,
    experiment: Experiment,
    *,
    values: str | None = None,
    outcomes: str | None = None,
    first_detector: int | None = None,
    column: str | None = None,
) -> Results:
    """Probabilities, counts or samples from a file, as outcomes of `experiment`.

    Where the file can be read in more than one way, an error names the option that settles it.

    Args:
        path: A text, JSON, .xlsx, .npy, .npz or .mat file. `lab.xlsx:Monday` names a sheet, variable or key in it.
        experiment: Its detectors and its photon number decide what a row can mean.
        values: "probabilities", "counts" or "samples".
        outcomes: "occupations", or "detectors" for lists of those that fired.
        first_detector: 0 or 1, the number of the first detector in such lists.
        column: The name of the column to read, where there are several.

    Returns:
        `Results`, with `outcomes` of shape (distinct outcomes, detectors) and one of `values` for each.

    >>> import pathlib, tempfile, sfsun
    >>> experiment = sfsun.Experiment([[0.6, 0.8], [0.8, -0.6]], sfsun.Photons((1, 1)))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lab.csv")
    ...     _ = path.write_text("outcome;counts_raw;counts_net\\n(2,0);470;461\\n(1,1);85;78")
    ...     results = read_results(path, experiment, column="counts_net")
    >>> results.kind, results.outcomes.tolist(), results.values.tolist()
    ('counts', [[1, 1], [2, 0]], [78.0, 461.0])
    """
    if not is_path(path):
        raise SfsunError(f"path must be a file name, got {show(path)}.")
    return read_any(path, experiment, values=values, outcomes=outcomes, first_detector=first_detector, column=column)


def read_any(
    results: ResultsLike,
    experiment: Experiment,
    *,
    values: str | None,
    outcomes: str | None,
    first_detector: int | None,
    column: str | None,
) -> Results:
    """A file or an object."""
    source = str(results) if sources.is_file(results) else "results"
    heralds = perceval.unlisted_heralds(require_experiment(experiment), results)

    def read(left_out: dict[int, int]) -> Results:
        request = Request(source, _apparatus(experiment, left_out), values, outcomes, first_detector, column)
        found = sources.read(results, request)
        whole = perceval.with_heralds(found, left_out) if left_out else found
        return replace(whole, detectors=experiment.detectors)

    try:
        return read(heralds)
    except SfsunError:
        # Results that Perceval printed or saved, or that were copied into a dict, no longer tell where they are from.
        every = perceval.shown_heralds(experiment)
        if every and not heralds and len(every) < len(experiment.detectors) and not isinstance(results, Iterator):
            with contextlib.suppress(SfsunError):
                return read(every)
        raise


def require_experiment(experiment: Experiment) -> Experiment:
    if not isinstance(experiment, Experiment):
        raise SfsunError(f"experiment must be an Experiment(circuit, photons), got {show(experiment)}.")
    return experiment


def _apparatus(experiment: Experiment, left_out: Container[int]) -> Apparatus:
    setup = setup_of(experiment)
    return Apparatus(
        detectors=tuple(group for k, group in enumerate(experiment.detectors) if k not in left_out),
        only_clicks=all(setup.detectors.clicks),
        most_photons=setup.most_counts,
        occupations=tuple(setup.light.occupations),
    )
