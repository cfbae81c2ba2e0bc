"""Which photon counts on the detectors must be computed, to learn what the detectors show."""

from dataclasses import dataclass, replace

from sfsun.detection.detectors import Detectors


@dataclass(frozen=True)
class Arrivals:
    """Perfect `detectors`. Of their free ones, k gets at most `most[k]` photons, and all together `least` or more."""

    detectors: Detectors
    most: dict[int, int]
    least: int

    @classmethod
    def of(cls, shown: Detectors, photons: int) -> "Arrivals":
        """For light of at most so many photons."""
        if not shown.has_noise:
            return cls(shown, {}, 0)
        every = range(len(shown.groups))
        # A noisy detector that shows nothing got no photon. If it shows something, the photons are not settled.
        unsettled = {k: count for k in every if shown.is_noisy(k) and (count := shown.heralds[k])}
        heralds = tuple(None if k in unsettled else shown.heralds[k] for k in every)
        perfect = replace(shown, heralds=heralds, postselect=None, dark=(), pixels=(), ceilings=())

        # Without dark counts, each count shown takes a photon.
        least = sum(count for k, count in unsettled.items() if not shown.dark[k])
        if not any(shown.dark[k] for k in every if shown.heralds[k] is None):
            least += shown.free_range[0]
        spare = max(photons - least - sum(count or 0 for count in heralds), 0)

        most = {}
        for k, count in unsettled.items():
            if shown.saturation(k) is None:
                most[k] = count
            else:
                most[k] = spare if shown.dark[k] else count + spare
        return cls(perfect, most, least)
