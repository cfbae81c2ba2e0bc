"""Sampling and the SF backend. Rows with a wall time in brackets are compared by CPU time, over all threads."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import perceval as pcvl

import sfsun
from benchmarks.sectors import experiment
from benchmarks.timing import Timing, aim, complex_gram, duration, haar, measure, peak_bytes, require_agreement, row
from sfsun.plugin import sf

_PEER = "Perceval"
_SIGMAS = 5.5  # by which a mean over the shots may miss its exact value


@dataclass(frozen=True)
class Lab:
    """N photons in 2N modes, unless `modes` says otherwise. With `coincidences`, only events of N counts are kept."""

    photons: int
    visibility: float
    efficiency: float
    g2: float = 0.0
    modes: int | None = None
    coincidences: bool = False

    def __str__(self) -> str:
        text = (
            f"{self.photons} photons in {self.width} modes, visibility {self.visibility}, efficiency {self.efficiency}"
        )
        return text + (f", g2 {self.g2}" if self.g2 else "") + (", coincidences" if self.coincidences else "")

    @property
    def width(self) -> int:
        return self.modes or 2 * self.photons

    @property
    def occupations(self) -> list[int]:
        return [1] * self.photons + [0] * (self.width - self.photons)

    def ours(self, U: np.ndarray) -> sfsun.Experiment:
        photons = sfsun.Photons(self.occupations, visibility=self.visibility, g2=self.g2)
        total = self.photons if self.coincidences else None
        return sfsun.Experiment(U, photons, efficiency=self.efficiency, postselect=total)

    def theirs(self, U: np.ndarray, shots: int) -> Any:
        noise = pcvl.NoiseModel(indistinguishability=self.visibility, transmittance=self.efficiency, g2=self.g2)
        processor = pcvl.Processor("CliffordClifford2017", pcvl.Unitary(pcvl.Matrix(U)), noise=noise)
        processor.min_detected_photons_filter(self.photons if self.coincidences else 0)
        processor.with_input(pcvl.BasicState(self.occupations))
        return processor.samples(shots)["results"]


# Each with enough shots that set-up does not decide it, and the ratio to reach.
LABS = (
    (Lab(20, 1, 1), 40, 10),
    (Lab(20, 0.81, 1), 150, 3),
    (Lab(20, 0.25, 1), 15_000, 3),
    (Lab(20, 0.93, 0.8), 500, 3),
    (Lab(20, 0.93, 0.5), 20_000, 3),
    (Lab(24, 0.93, 0.3), 100_000, 3),
    (Lab(40, 0.93, 0.3), 2000, 3),
    (Lab(20, 0.93, 0.5, g2=0.02), 20_000, 3),
    (Lab(100, 1, 0.1), 1000, 1),
    (Lab(8, 1, 1), 100_000, 1),
    (Lab(8, 1, 1, modes=40), 100_000, 1),
    (Lab(8, 1, 0.1, modes=40, coincidences=True), 100_000, 1),
)


@dataclass(frozen=True)
class Run:
    result: Any
    cpu: float
    wall: float

    @classmethod
    def of(cls, call: Callable[..., Any], *arguments: Any) -> "Run":
        time.sleep(0.3)  # the previous job's BLAS threads spin for a while
        cpu, wall = time.process_time(), time.perf_counter()
        result = call(*arguments)
        return cls(result, time.process_time() - cpu, time.perf_counter() - wall)

    def __str__(self) -> str:
        return f"{duration(self.cpu)} ({duration(self.wall)})"


def require_moments(samples: np.ndarray, exact: sfsun.Experiment, shots: int) -> None:
    """The mean counts check the circuit and the loss, and the mean of Σ n (n − 1) checks the visibility."""
    mean, variance = exact.mean_counts(), exact.covariance().diagonal()
    require_agreement(len(samples), shots)
    require_agreement((samples.mean(axis=0) - mean) / np.sqrt(variance / shots), 0, _SIGMAS)
    pairs = (samples * (samples - 1)).sum(axis=1)
    require_agreement(pairs.mean(), (variance + mean**2 - mean).sum(), _SIGMAS * pairs.std() / np.sqrt(shots))


def against_perceval(lab: Lab, shots: int, target: float) -> tuple[str, ...]:
    """Both sides start from the matrix. Perceval's states become arrays outside its time."""
    U = haar(lab.width)
    first, *warm = (Run.of(lambda: lab.ours(U).sample(shots)) for _ in range(4))
    ours = sorted(warm, key=lambda run: run.cpu)[1]  # the median: one large group can double a run
    theirs = Run.of(lab.theirs, U, shots)
    require_moments(ours.result, lab.ours(U), shots)
    require_moments(np.array([list(state) for state in theirs.result]), lab.ours(U), shots)
    timings = Timing(theirs.cpu, theirs.cpu), Timing(first.cpu, ours.cpu)
    work, peer, _, _, *verdict = row(f"{lab}, {shots:,} shots", _PEER, *timings, target)
    return work, peer, str(theirs), str(ours), *verdict


def timed_alone() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Jobs that are timed alone, from a finished `Experiment`."""

    def lab(n: int, modes: int, likeness: dict[str, Any], **options: Any) -> sfsun.Experiment:
        return sfsun.Experiment(haar(modes), sfsun.Photons([1] * n + [0] * (modes - n), **likeness), **options)

    dot = {"visibility": 0.93, "brightness": 0.4, "g2": 0.02}
    noisy = {"efficiency": np.linspace(0.08, 0.12, 40), "threshold": True, "dark_counts": 1e-5}
    for work, setup, shots in (
        ("20 photons in 40 modes, complex Gram matrix", lab(20, 40, {"gram": complex_gram(20)}), 200),
        ("24 photons in 100 modes, complex Gram matrix", lab(24, 100, {"gram": complex_gram(24)}), 10),
        ("100 in 200, the same, efficiency 0.1", lab(100, 200, {"gram": complex_gram(100)}, efficiency=0.1), 10_000),
        ("1,000 distinguishable photons in 1,000 modes", lab(1000, 1000, {"overlap": 0}), 1000),
        (
            "Coincidences of 8 emitters on 40 uneven click detectors with dark counts",
            lab(8, 40, dot, postselect=8, **noisy),
            100_000,
        ),
    ):
        yield f"{work}, {shots:,} shots", lambda setup=setup, shots=shots: setup.sample(shots)
    yield (
        "`covariance` of 100 photons in 200 modes, complex Gram matrix",
        lab(100, 200, {"gram": complex_gram(100)}).covariance,
    )


def on_engine(name: str, U: np.ndarray, cutoff: int = 5, *, as_ket: bool = False) -> np.ndarray:
    """With one `Ket` the Fock backend stays pure, which is far quicker than the density matrix that `Fock` brings."""
    ket = np.zeros((cutoff,) * 5)
    ket[1, 1, 1, 1, 0] = 1
    program = sf.Program(5)
    with program.context as q:
        if as_ket:
            sf.ops.Ket(ket) | q
        else:
            for mode in q[:4]:
                sf.ops.Fock(1) | mode
        sf.ops.Interferometer(U) | q
    return sf.Engine(name, backend_options={"cutoff_dim": cutoff}).run(program).state.all_fock_probs()


def rows() -> Iterator[tuple[str, ...]]:
    for lab, shots, target in LABS:
        yield against_perceval(lab, shots, target)
    for work, job in timed_alone():
        first, warm = Run.of(job), Run.of(job)
        yield work, "", "", str(warm), duration(first.cpu), ""

    ours = measure(lambda U: on_engine("sun", U), lambda: haar(5), 21)
    U, results = haar(5), []
    on_engine("fock", U, cutoff=2)  # compiles for this number of modes
    theirs = measure(lambda U: results.append(on_engine("fock", U)), lambda: U, 0)
    require_agreement(on_engine("sun", U), results[-1])
    yield row("An SF program, 4 photons in 5 modes from `Fock`", "SF's Fock backend", theirs, ours, 1000)
    ours, theirs = (
        measure(lambda U, name=name: on_engine(name, U, as_ket=True), lambda: haar(5), 11) for name in ("sun", "fock")
    )
    require_agreement(on_engine("sun", U, as_ket=True), on_engine("fock", U, as_ket=True))
    yield row("The same from one `Ket`", "SF's Fock backend", theirs, ours, 1)

    small = experiment(haar(8), 4, overlap=0.9)
    with tempfile.TemporaryDirectory() as folder:
        peaks = [peak_bytes(lambda n=n: small.save_samples(Path(folder, "shots.npy"), n)) for n in (10**6, 10**7)]
    aim("Shots to a file", "constant memory", peaks[1] < 2 * peaks[0])
    yield f"Memory for 10⁶ and 10⁷ shots to a file: {peaks[0] / 1e6:.0f} and {peaks[1] / 1e6:.0f} MB", *[""] * 5
