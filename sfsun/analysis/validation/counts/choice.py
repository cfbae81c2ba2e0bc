"""Whether to compare events with a list of all outcomes, or with samples."""

import math

from sfsun.algorithms.sampling.shots import shot_seconds
from sfsun.algorithms.setup import Setup
from sfsun.analysis.recording import Recording, listing_seconds
from sfsun.analysis.validation.counts.comparison import Comparison
from sfsun.analysis.validation.counts.listed import Listed
from sfsun.analysis.validation.counts.sampled import SHOTS_PER_EVENT, Sampled
from sfsun.analysis.validation.lights import nominal_state, with_overlap
from sfsun.core.errors import SfsunError, SizeError
from sfsun.counts.tally import Results

_INSTANT, _QUICK, _BEARABLE = 0.01, 0.2, 3.0  # seconds, for the list of one model; a verdict takes ten or twenty


def comparison_of(setup: Setup, results: Results, recording: Recording) -> Comparison:
    """By the list, unless samples are quicker. Only products of photons, and emitters, can be sampled without one."""
    kept = recording.applied(setup)
    seconds = listing_seconds(kept)
    if seconds < _INSTANT or nominal_state(setup) is None:
        return Listed(setup, results, recording)
    seconds = max(seconds, listing_seconds(with_overlap(kept, 0.5)))  # as in the fit; identical photons are quicker
    if seconds > _QUICK:
        try:
            shot = shot_seconds(kept)
        except SfsunError as error:
            if isinstance(error, SizeError) or recording == Recording():
                raise
            return comparison_of(setup, results, Recording())  # it never gives what was recorded
        if shot < math.inf and seconds > min(SHOTS_PER_EVENT * results.values.sum() * shot, _BEARABLE):
            return Sampled(setup, results, recording, shot)
    return Listed(setup, results, recording)
