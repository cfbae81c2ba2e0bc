"""How much bunching survives timing jitter, for 10 photons in 20 lossy modes?"""

import numpy as np
from scipy.stats import unitary_group

from sfsun.plugin import sf

program = sf.Program(20)
with program.context as q:
    for mode in q[:10]:
        sf.ops.Fock(1) | mode
    sf.ops.Interferometer(unitary_group.rvs(20, random_state=1)) | q
    for mode in q:
        sf.ops.LossChannel(0.8) | mode
    sf.ops.MeasureFock() | q

offsets = np.random.default_rng(1).normal(size=10)
for jitter in (0, 0.3, 1, 10):
    engine = sf.Engine("sun", backend_options={"delays": jitter * offsets, "bandwidth": 1, "seed": 1})
    samples = engine.run(program, shots=20_000).samples
    pairs = (samples * (samples - 1) // 2).sum(axis=1)
    print(
        f"jitter {jitter:4}: {samples.sum(axis=1).mean():.1f} photons and {pairs.mean():.2f} "
        f"± {pairs.std() / np.sqrt(len(pairs)):.2f} pairs sharing a mode, per shot"
    )
