"""The sentences of a certificate."""

import math

import numpy as np

from sfsun.analysis.certificates.effects import Effects
from sfsun.analysis.certificates.record import Record
from sfsun.core.arguments import Array, Counts
from sfsun.core.tables import label
from sfsun.results.digits import show_p

_NAMED = 3  # impossible outcomes


def claim(record: Record, confidence: float, sectors: int) -> str:
    if record.shots is None:
        return "Certified from probabilities: all intervals hold together."
    text = f"Certified from {record.amount(record.shots)}: each interval holds with {100 * confidence:.10g}% confidence"
    if sectors == 2:
        return f"{text}, and each implies the other."
    error_rate = (1 - confidence) / sectors
    unit = 10 ** (1 - math.floor(math.log10(error_rate)))
    jointly = math.ceil(round((1 - error_rate) * unit, 3)) / unit
    return (
        f"{text}, one by one.\nFor all {sectors} to hold together with that confidence, ask for confidence={jointly}."
    )


def impossible(record: Record, which: Array, photons: int) -> str:
    outcomes, values = record.outcomes[which], record.values[which]
    largest = np.argsort(-np.abs(values), kind="stable")[:_NAMED]
    named = "; ".join(f"{label(outcomes[k])} with {record.amount(values[k])}" for k in largest)
    if len(values) > _NAMED:
        named += f"; and {len(values) - _NAMED:,} more"
    advice = "Check the inputs, the dark counts, the loss, and whether the detectors only click."
    if (outcomes.sum(axis=1) != photons).any() and record.detectors.postselect is None:
        advice += f" postselect={photons} sets events with other totals aside, but does not remove their cause."
    return f"WITHHELD: no state of {photons} photons gives {named}.\n{advice}"


def misfit(record: Record, p_value: float, photons: int) -> str:
    if record.shots is None:
        what = f"the probabilities to within {record.tolerance:g}"
        advice = "If they are rounded, give a tolerance; if they are measured frequencies, give the counts."
    else:
        what = f"the {record.amount(record.shots)} ({show_p(p_value)})"
        advice = "validate names the usual slips."
    if not record.needs_every_photon(photons):
        advice += " If the loss is not known, keep only events that lose no photon, with postselect."
    lowest, highest = record.outcomes.min(axis=0), record.outcomes.max(axis=0)
    constant = [k for k, count in enumerate(lowest) if 0 < count == highest[k] and record.detectors.heralds[k] is None]
    if constant:
        advice += f" Detector {constant[0]} always shows {lowest[constant[0]]}; if it heralds, say so with herald."
    return f"WITHHELD: no internal state fits {what}.\nCheck the circuit, the detectors and the source. {advice}"


def blind_spots(effects: Effects, undetermined: tuple[Counts, ...]) -> list[str]:
    notes = []
    if undetermined:
        every = len(undetermined) == len(effects.blocks.sectors)
        which = "any weight" if every else "the weight of " + ", ".join(map(label, undetermined))
        notes.append(
            f"These outcomes do not fix {which} in general, so more events may not close the intervals. "
            "A weight in brackets may be one of many that fit."
        )
    if len(effects.classical) > effects.rank:
        notes.append("The test of fit cannot see an error in the circuit or the source that some state would mimic.")
    else:
        notes.append("The outcomes are no more than the unknowns, so the test of fit can hardly see a wrong circuit.")
    return notes
