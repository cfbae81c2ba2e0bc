"""The means and covariances of the counts of Gaussian light, by Wick's theorem.

Detector k counts Σ F_k[p, q] c†_p c_q, with F_k = S ∘ H_k. With the N and M of `Moments`, and the mean field β,

    ⟨n_k⟩ = tr F_k N + β† F_k β,
    ⟨n_k n_l⟩ − ⟨n_k⟩⟨n_l⟩ = δ_kl ⟨n_k⟩ + tr F_k N F_l N + tr F_k M F̄_l M̄ + 2 Re β† F_k (N F_l β + M F̄_l β̄).

Heralded and single photons miss that only in the pairs that come from one input, which are put right.
"""

import numpy as np
from scipy.linalg import block_diag

from sfsun.core.arguments import Array
from sfsun.core.limits import Cost
from sfsun.light.gaussian import Gaussian

_STEPS_PER_SECOND = 1e9


def moments(gaussian: Gaussian, rows: list[Array], order: int) -> tuple[Array, Array]:
    """For detectors with these rows of the circuit. The covariances are 0 unless the `order` is 2."""
    count, inputs, size = len(rows), len(gaussian.inputs), gaussian.size
    entries = count * inputs**2 * (order - 1)
    Cost.of(4 * size**3 + count * entries, _STEPS_PER_SECOND, 120 * size**2 + 64 * entries).require(
        f"The moments of {size:,} Schmidt modes on {count} detectors", "Keep fewer modes, with schmidt_modes=."
    )
    own = [emission.moments() for emission in gaussian.emissions]
    N, M = block_diag(*(each.normal for each in own)), block_diag(*(each.anomalous for each in own))
    S, shifts = gaussian.gram, gaussian.joined("shifts")
    is_in = gaussian.packet_inputs == np.arange(inputs)[:, None]  # [input, packet]

    # The internal states are summed over first. N keeps a photon in its input, and M leads to that of its twin.
    SN, shares = S @ N, np.array([(np.abs(each) ** 2).sum(axis=0) for each in rows])
    numbers, of_lasers = is_in @ SN.diagonal().real, (S * shifts) @ is_in.T
    # Row k is F_k β.
    fields = np.array([((each.conj().T @ each)[gaussian.packet_inputs] * of_lasers).sum(axis=1) for each in rows])
    means = shares @ numbers + (fields @ shifts.conj()).real
    if order == 1:
        return means.clip(0), np.zeros((count, count))

    # Between two inputs, the internal part of tr F N F N and that of tr F M F̄ M̄.
    exchanged, paired = is_in @ (SN * SN.T) @ is_in.T, is_in @ (S * (M @ S.conj() @ M.conj()).T) @ is_in.T
    # The excess is how many more pairs an input holds than Wick's theorem gives it.
    twins, excess = np.arange(inputs), np.zeros(inputs)
    for emission, each in zip(gaussian.emissions, own):
        places = gaussian.inputs.searchsorted([beam.input for beam in emission.beams])
        twins[places], i = places[::-1], places[0]
        if each.pairs is not None:
            excess[i] = each.pairs - numbers[i] ** 2 - exchanged[i, i].real
    H = np.array([each.conj().T @ each for each in rows])
    partners = exchanged * H.conj() + paired * H[:, twins][:, :, twins]
    covariances = H.reshape(count, -1) @ partners.reshape(count, -1).T
    covariances += 2 * fields.conj() @ (N @ fields.T + M @ fields.conj().T) + (shares * excess) @ shares.T
    return means.clip(0), covariances.real + np.diag(means)
