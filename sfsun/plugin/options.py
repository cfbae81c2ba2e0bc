"""The options of `sf.Engine("sun")`, and which photon each entry of an option such as `gram` describes."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sfsun.algorithms.sampling.shots import entropy
from sfsun.circuits.circuit import Circuit
from sfsun.core import arguments
from sfsun.core.arguments import Counts, show
from sfsun.core.errors import SfsunError
from sfsun.experiments.photons import Photons
from sfsun.experiments.prepared import EMISSION, PhotonKeywords, has_sources, most_photons, require_described
from sfsun.experiments.sources import LEAST_PURITY
from sfsun.files.matrices import read_matrix

_INDISTINGUISHABILITY = ("overlap", "visibility", "gram", "states", "delays", "bandwidth", "purity", *EMISSION)
_DETECTORS = ("dark_counts", "pixels")
_NAMES = (*_INDISTINGUISHABILITY, *_DETECTORS, "nearest", "seed", "cutoff_dim", "pure", "batch_size")
_PER_PHOTON = ("gram", "states", "delays")
_PER_EMITTER = ("brightness", "g2")  # which may also be one number for all


class Options:
    """Checked when they are given. An option that is None counts as left out."""

    def __init__(self, options: Mapping[str, object]) -> None:
        for name in options:
            arguments.choice("A backend option", name, _NAMES)
        self.given = {name: value for name, value in options.items() if value is not None}
        if "batch_size" in self.given:
            raise SfsunError(
                f"batch_size={show(self.given['batch_size'])} is not supported. Leave it out, and loop over the runs."
            )
        arguments.flag("pure", self.given.get("pure", True))
        self.nearest = arguments.flag("nearest", self.given.get("nearest", False))
        self.cutoff = (
            arguments.integer("cutoff_dim", self.given["cutoff_dim"], 1) if "cutoff_dim" in self.given else None
        )
        seed = self.given.get("seed")
        seed = entropy(seed) if isinstance(seed, np.random.SeedSequence) else seed
        self.seed = None if seed is None else arguments.integer("seed", seed)
        self.indistinguishability: PhotonKeywords = {
            name: self.given[name] for name in _INDISTINGUISHABILITY if name in self.given
        }

    def require_held(self, of_program: Mapping[str, object]) -> None:
        """A program can carry backend options too, from its compilation or its file, and SF's engine ignores them."""
        for name in (*_INDISTINGUISHABILITY, *_DETECTORS, "nearest", "seed"):
            if of_program.get(name) is not None and name not in self.given:
                raise SfsunError(
                    f"{name} is an option of this program, which SF does not pass on. "
                    f'Give it to the engine: sf.Engine("sun", backend_options={{"{name}": ...}}).'
                )


class Entries:
    """Gives the entries of `gram`, `states`, `delays`, `brightness` and `g2` to the photons, afresh in each run.

    A run's photons take them in the order of their inputs. If the run prepares only some of the modes again, each of
    those keeps the entries that it had. Photons of different runs with the same entry have the same internal state.
    """

    def __init__(self, options: Options) -> None:
        self._indistinguishability = dict(options.indistinguishability)
        self._of_mode: dict[int, Counts] = {}
        self._values = {
            name: _listed(name, value) for name, value in self._indistinguishability.items() if _is_list(name, value)
        }
        self._name = " and ".join(self._values)
        counts = [len(values) for values in self._values.values()]
        if len(set(counts)) > 1:
            raise SfsunError(f"{self._name} must have equally many entries, got {counts}. Give one for each photon.")
        self._count = counts[0] if counts else 1
        if self._indistinguishability:
            keywords = dict(self._indistinguishability)
            arguments.real("purity", keywords.pop("purity", 1), LEAST_PURITY, 1)
            one_of_each = Photons((1,) * self._count or (0,), **keywords, nearest=options.nearest)
            if "gram" in self._values:
                # Corrected as a whole, before a part is taken.
                self._values["gram"] = list(np.asarray(one_of_each.gram))

    def settle(self, circuit: Circuit) -> None:
        """Give every photon of the circuit its entry for good."""
        new = [k for k, preparation in enumerate(circuit.preparations) if preparation.entries is None]
        circuit.preparations = self.assigned(circuit).preparations
        for k in new:
            if entries := circuit.preparations[k].entries:
                self._of_mode[circuit.preparations[k].modes[0]] = entries

    def assigned(self, circuit: Circuit) -> Circuit:
        """The circuit with an entry for each photon, to be read but not continued."""
        if self._indistinguishability:
            require_described(circuit, self._indistinguishability)
        if np.any(self._indistinguishability.get("g2", 0)):
            circuit = replace(circuit, preparations=[replace(each, may_double=True) for each in circuit.preparations])
        if not self._name:
            return circuit
        if has_sources(circuit):
            raise SfsunError(
                f"The engine gives {self._name} to single photons only. For squeezers and lasers, give an Experiment "
                "a list of sfsun.sources, each with its delay."
            )
        entries = self._new_entries(circuit)
        if entries is None:
            counts = [count for _, count in self._waiting(circuit).values()]
            inputs = f" (or each of the {len(counts)} occupied inputs)" if len(counts) < sum(counts) else ""
            raise SfsunError(
                f"{self._name} must have an entry for each of the {sum(counts)} photons{inputs}, got {self._count}."
            )
        preparations = [replace(old, entries=entries.get(old.columns, old.entries)) for old in circuit.preparations]
        return replace(circuit, preparations=preparations)

    def are_complete(self, circuit: Circuit, next_prepares: frozenset[int]) -> bool:
        """Whether the photons so far make up a run. If not, the next of a list of programs may bring the rest."""
        waiting = self._waiting(circuit) if self._name else {}
        if not waiting:
            return True
        begins_again = any(mode in next_prepares for mode, _ in waiting.values())
        return (begins_again or bool(circuit.detections)) and self._new_entries(circuit) is not None

    def indistinguishability(self, assigned: Circuit) -> PhotonKeywords:
        """The keywords of `Photons` for just the photons of an assigned circuit."""
        if not self._name:
            return self._indistinguishability
        by_input = sorted(assigned.preparations, key=lambda preparation: preparation.columns)
        entries = [entry for preparation in by_input for entry in preparation.entries or ()]
        if not entries:
            return {}
        chosen = {name: [values[entry] for entry in entries] for name, values in self._values.items()}
        if "gram" in chosen:
            chosen["gram"] = list(np.array(chosen["gram"])[:, entries])
        return self._indistinguishability | chosen

    def _waiting(self, circuit: Circuit) -> dict[Counts, tuple[int, int]]:
        """{columns: (mode, photons)} of the preparations whose photons have no entries yet, in order."""
        new = [preparation for preparation in circuit.preparations if preparation.entries is None]
        found = sorted((each.columns, each.modes[0], most_photons(each, circuit.nearest)) for each in new)
        return {columns: (mode, count) for columns, mode, count in found if count}

    def _new_entries(self, circuit: Circuit) -> dict[Counts, Counts] | None:
        """{columns: entries}, or None if the entries do not fit the photons."""
        waiting = self._waiting(circuit)
        if sum(count for _, count in waiting.values()) == self._count:
            unused = iter(range(self._count))
            return {columns: tuple(itertools.islice(unused, count)) for columns, (_, count) in waiting.items()}
        if len(waiting) == self._count:
            return {columns: (entry,) * count for entry, (columns, (_, count)) in enumerate(waiting.items())}
        if all(len(self._of_mode.get(mode, ())) == count for mode, count in waiting.values()):
            return {columns: self._of_mode[mode] for columns, (mode, _) in waiting.items()}
        return None


def _is_list(name: str, given: ArrayLike) -> bool:
    return name in _PER_PHOTON or (name in _PER_EMITTER and arguments.real_array(name, given).ndim > 0)


def _listed(name: str, given: ArrayLike) -> list[ArrayLike]:
    """The entries of a per-photon option, in whichever form `Photons` takes it."""
    if name == "gram":
        matrix = read_matrix(given) if isinstance(given, str | os.PathLike) else given
        return list(arguments.matrix(name, matrix, square=True))
    entries = arguments.sequence(name, given, "entries for the photons")
    return list(arguments.real_array(name, entries).ravel()) if name == "delays" else entries
