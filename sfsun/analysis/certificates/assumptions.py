"""What a certificate rests on, and the refusal of light that breaks it."""

import numpy as np

from sfsun.algorithms.setup import Setup
from sfsun.analysis.certificates.record import Record
from sfsun.core.errors import SfsunError, SizeError
from sfsun.light.input_light import InputLight
from sfsun.light.number_state import NumberState

MOST_PHOTONS = 6  # a state has N! coordinates, and the solver's work grows as their cube


def single_photons(setup: Setup) -> tuple[Setup, NumberState]:
    """The setup with a brightness turned into loss at the inputs, and its photons, of which only the number is used."""
    emitters = setup.light.emitters
    if emitters is not None and emitters.has_second_photons:
        raise SfsunError(
            "certify assumes one photon in each input, but emitters with g2 sometimes give two. Use fit for such a "
            "source, or leave g2 out if its second photons are too rare to matter."
        )
    states = [emitters.nominal] if emitters else [state for _, state in setup.light.mixture]
    if not all(state.has_definite_occupations for state in states) or len({s.occupations for s in states}) > 1:
        raise SfsunError(
            "certify assumes one photon in each input, but the photons are in a superposition or mixture of "
            "occupations. Give Photons((1, 1, 0, ...))."
        )
    state = states[0]
    if max(state.occupations, default=0) > 1:
        raise SfsunError(
            f"certify assumes one photon in each input, but the photons {tuple(setup.light.occupations)} have a "
            "shared input. Use fit for those."
        )
    if state.photons < 2:
        raise SfsunError(f"certify compares photons, so it needs at least 2; the experiment has {state.photons}.")
    if state.photons > MOST_PHOTONS:
        raise SizeError(
            f"certify takes up to {MOST_PHOTONS} photons, and the experiment has {state.photons}. Use fit, which "
            "assumes a model of the photons."
        )
    if emitters is None:
        return setup, state
    circuit = setup.circuit.astype(np.complex128)
    circuit[:, setup.light.inputs] *= np.sqrt(emitters.chances[:, 1])
    return setup.with_circuit(circuit).with_light(InputLight(setup.light.occupations, ((1.0, state),))), state


def stated(setup: Setup, record: Record, photons: int) -> tuple[str, ...]:
    inputs = ", ".join(map(str, setup.light.inputs))
    if record.needs_every_photon(photons):
        loss = "Brightness and a loss common to all outputs need not be known, as no event lost a photon."
    else:
        loss = "So are the brightness and all loss, which these events depend on."
    if record.tolerance is None:
        data = "The events are independent draws from one state."
    else:
        data = (
            f"Each probability is right to {record.tolerance:g}, up to a common factor. For measured data, give counts."
        )
    return (
        f"One photon, and never two, enters each of the inputs {inputs}.",
        "The circuit and the detectors are exactly as given, and treat all internal states alike.",
        loss,
        data,
    )
