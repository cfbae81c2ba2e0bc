"""Sampling and the SF backend"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import perceval as pcvl

from benchmarks.sectors import experiment
from benchmarks.timing import complex_gram, duration, haar, measure, peak_bytes, require_agreement, row
from sfsun.plugin import sf


def clifford(U: np.ndarray, n: int, shots: int) -> Any:
    backend = pcvl.Clifford2017Backend()
    backend.set_circuit(pcvl.Unitary(pcvl.Matrix(U)))
    backend.set_input_state(pcvl.BasicState([1] * n + [0] * (len(U) - n)))
    return backend.samples(shots)


def on_engine(name: str, U: np.ndarray) -> np.ndarray:
    program = sf.Program(5)
    with program.context as q:
        for mode in q[:4]:
            sf.ops.Fock(1) | mode
        sf.ops.Interferometer(U) | q
    return sf.Engine(name, backend_options={"cutoff_dim": 5}).run(program).state.all_fock_probs()


def rows() -> Iterator[tuple[str, ...]]:
    for work, n, shots, gram, target in (
        ("20 photons in 40 modes, complex Gram matrix, 40 shots", 20, 40, True, 3),
        ("8 in 16, identical, 100,000 shots", 8, 100_000, False, 1),
        ("8 in 16, complex Gram matrix, 100,000 shots", 8, 100_000, True, 1),
    ):
        ours = measure(
            lambda case, n=n, shots=shots: experiment(case[0], n, gram=case[1]).sample(shots),
            lambda n=n, gram=gram: (haar(2 * n), complex_gram(n) if gram else None),
            3,
        )
        theirs = measure(lambda U, n=n, shots=shots: clifford(U, n, shots), lambda n=n: haar(2 * n), 2)
        yield row(work, "Perceval Clifford2017, identical photons", theirs, ours, target)

    ours = measure(lambda U: on_engine("sun", U), lambda: haar(5), 21)
    U, results = haar(5), []
    theirs = measure(lambda U: results.append(on_engine("fock", U)), lambda: U, 1)
    require_agreement(on_engine("sun", U), results[-1])
    yield row("An SF program, 4 photons in 5 modes", '`sf.Engine("fock")`', theirs, ours, 1000)

    ours = measure(lambda U: experiment(U, 24, gram=complex_gram(24)).sample(10), lambda: haar(100), 1)
    yield "24 photons in 100 modes, 10 shots", "", "", duration(ours.warm), duration(ours.first), "", "must run"

    small = experiment(haar(8), 4, overlap=0.9)
    with tempfile.TemporaryDirectory() as folder:
        peaks = [peak_bytes(lambda n=n: small.save_samples(Path(folder, "shots.npy"), n)) for n in (10**6, 10**7)]
    yield f"Memory for 10⁶ and 10⁷ shots to a file: {peaks[0] / 1e6:.0f} and {peaks[1] / 1e6:.0f} MB", *[""] * 5, "flat"
