"""What fills in the four-photon dip of two pair sources?

The signals of two sources meet on a beam splitter, and their idlers herald them. Were each source to give exactly one
pure pair, the four detectors would never click together. An impure spectrum puts weight into the sector (2, 2),
which does not interfere away, and a stronger pump adds events of six and eight photons, of which loss hides some.
"""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import sfsun
from sfsun.sources import Pairs

circuit = np.eye(4, dtype=complex)  # the signals are in inputs 0 and 1, and the idlers in 2 and 3
circuit[:2, :2] = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
FOURFOLD = (1, 1, 1, 1)


def sources(squeezing, purity, delay):
    return [
        Pairs((0, 2), squeezing, purity=purity),
        Pairs((1, 3), squeezing, purity=purity, delay=(delay, 0), bandwidth=1),
    ]


def layers(sectors, total):
    """The sectors of four photons by themselves, and the others by their number of photons."""
    found = {f"4 photons, sector {parts}": sectors[parts] for parts in [(3, 1), (2, 2), (2, 1, 1)]}
    for n in (6, 8):
        found[f"{n} photons, all sectors"] = sum(values for parts, values in sectors.items() if sum(parts) == n)
    return found | {"more photons": total - sum(sectors.values())}


delays = np.sinh(np.linspace(-1.8, 1.8, 17))
figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
for ax, (squeezing, purity) in zip(axes.flat, [(0.05, 1.0), (0.05, 0.8), (0.3, 1.0), (0.3, 0.8)]):
    light = partial(sources, squeezing, purity)
    experiment = sfsun.Experiment(circuit, light(0), threshold=True, efficiency=0.3)
    scan = experiment.scan(delays, photons=light, outcomes=[FOURFOLD], max_photons=8)
    total = scan.probabilities[:, 0]
    parts = layers({name: values[:, 0] for name, values in scan.sectors.items()}, total)
    title = f"squeezing {squeezing}, purity {purity}: visibility {1 - total.min() / total.max():.3f}"
    ax.stackplot(delays, parts.values(), labels=parts)
    ax.margins(x=0)
    ax.set_title(title, fontsize=10, loc="right")
    print(title, "and at zero delay")
    for name, values in parts.items():
        print(f"  {max(values[total.argmin()] / total.min(), 0):6.1%} from {name}")
figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.supxlabel("delay of one signal, in coherence times")
figure.supylabel("probability of four clicks")
figure.savefig("pair_source_dip.png", dpi=120)
