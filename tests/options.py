"""The options of light and detectors that random tests combine, with the outcomes that explicit states give for them.

A new option needs its values in `OPTIONS`, and a place in `Lab`.
"""

from dataclasses import dataclass

import numpy as np

from sfsun import Experiment, Photons
from tests import emitters
from tests import references as ref

KINDS = ["identical", "pure", "mixed", "common"]
OPTIONS = {
    "occupations": [(1, 0, 1), (0, 2, 0), (0, 1, 0), (1, 1, 0)],
    "brightness": [1, 0.6, (0.9, 0.3), (1, 0)],
    "g2": [0, 0.2, (0.3, 0)],
    "efficiency": [1, (0.9, 0.5, 0.7)],
    "groups": [[(0,), (1,), (2,)], [(0,), (1, 2)], [(2,), (0,)]],
    "dark_counts": [(0, 0, 0), (0.05, 0.02, 0.1), (0, 0.03, 0), (0.04, 0, 0)],
    "pixels": [(None, None, None), (1, 1, 1), (2, 3, 2), (None, 1, 3), (3, None, 1)],
    "herald": [{}, {0: 0}, {0: 1}],
    "postselect": [None, None, 1, 2, 3, lambda outcome: outcome[-1] > 0],
    "seed": range(100),
}


@dataclass(frozen=True)
class Lab:
    """One of `KINDS` and one value of each of `OPTIONS`. The seed picks the circuit and the photons' states."""

    kind: str
    occupations: tuple
    brightness: object
    g2: object
    efficiency: object
    groups: list
    dark_counts: object
    pixels: tuple
    herald: dict
    postselect: object
    seed: int
    overlap: float = 0.7  # Only the kind "common" uses it.

    def value(self, name):
        """One number stays one, and a list gets an entry for each emitter, output or detector."""
        sizes = {"efficiency": 3, "dark_counts": len(self.groups), "pixels": len(self.groups)}
        value = getattr(self, name)
        return np.resize(value, sizes.get(name, sum(self.occupations))).tolist() if np.ndim(value) else value

    def likeness(self):
        """The keywords, each photon's ensemble, and the overlap if second photons are in the common state."""
        n = sum(self.occupations)
        if self.kind == "mixed":
            states = [ref.density_matrix(2, self.seed + k) for k in range(n)]
            return {"states": states}, [(v * np.sqrt(p)).T for p, v in map(np.linalg.eigh, states)], None
        if self.kind == "common":
            vectors = np.column_stack([np.full(n, self.overlap**0.5), (1 - self.overlap) ** 0.5 * np.eye(n)])
            return {"overlap": self.overlap, "g2_distinguishable": False}, vectors[:, None], self.overlap
        vectors = ref.unit_vectors(n, 1 if self.kind == "identical" else 2, self.seed)
        return {"gram": vectors.conj() @ vectors.T}, vectors[:, None], None

    def experiment(self, matrix=None, uncertainty=None, **likeness):
        """Keywords of `Photons` that are given here replace those that say how the photons differ."""
        emission = {name: self.value(name) for name in ("brightness", "g2")}
        return Experiment(
            ref.haar(3, self.seed) if matrix is None else matrix,
            Photons(self.occupations, **emission, **(likeness or self.likeness()[0])),
            detectors=self.groups,
            herald=self.herald,
            postselect=self.postselect,
            uncertainty=uncertainty,
            **{name: self.value(name) for name in ("efficiency", "dark_counts", "pixels")},
        )

    def kept(self, matrix=None, vectors=None):
        """{outcome: its probability in one shot} for those that the herald and the rule keep, computed without sfsun.

        A `matrix` replaces the circuit, and unit `vectors` replace the photons' states.
        """
        _, ensembles, common = self.likeness() if vectors is None else (None, vectors[:, None], None)
        matrix = ref.haar(3, self.seed) if matrix is None else matrix
        inputs = np.repeat(range(3), self.occupations)
        cases = emitters.emitted_cases(inputs, ensembles, self.value("brightness"), self.value("g2"), common)
        counts = emitters.photon_counts(np.sqrt(self.efficiency).reshape(-1, 1) * matrix, cases)
        shown = emitters.shown_counts(counts, self.groups, np.resize(self.dark_counts, 3), self.pixels)
        return {outcome: value for outcome, value in shown.items() if self._keeps(outcome)}

    def _keeps(self, outcome):
        rule = self.postselect
        passes = rule is None or (rule(outcome) if callable(rule) else sum(outcome) == rule)
        return passes and all(outcome[self.groups.index((mode,))] == count for mode, count in self.herald.items())
