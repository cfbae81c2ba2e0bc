"""Squeezers, lasers and thermal light in SF programs, against SF's Gaussian backend."""

import itertools
import math

import numpy as np
import pytest

from sfsun import Experiment, Photons, SfsunError, transfer_matrix
from sfsun.plugin import sf
from tests import references as ref
from tests.fock_light import Spec, by_sector, photon_numbers
from tests.programs import build, ops, run

pytestmark = pytest.mark.filterwarnings("ignore:The circuit consists")

U = ref.haar(3, 7)
CHIP = [(ops.Interferometer(U), 0, 1, 2), (ops.LossChannel(0.7), 1), (ops.BSgate(0.4, 0.9), 1, 2)]
SOURCES = {
    "gates": [(ops.S2gate(0.3, 0.7), 2, 0), (ops.Dgate(0.4, 1.9), 1)],
    "inverses": [(ops.S2gate(0.3, 0.7).H, 0, 1), (ops.Dgate(0.4, 1.9), 2)],
    "more inverses": [(ops.Sgate(0.3, 0.5).H, 0), (ops.Dgate(0.3, 0.2), 1), (ops.Dgate(0.4, 1.9).H, 2)],
    "preparations": [(ops.Squeezed(0.3, 0.5), 0), (ops.Coherent(0.4, -1), 1), (ops.Thermal(0.1), 2)],
}
TUTORIAL = np.array(
    [
        [0.219546940711, 0.611076853957, -0.102700187435, -0.027250232925],
        [0.451281863394, 0.456952590016, 0.131625867435, 0.035283194078],
        [0.038710094355, -0.019212744068, -0.240776471286, -0.458388143039],
        [-0.156619083736, 0.109992223305, -0.421179844245, 0.818769184612],
    ]
) + 1j * np.array(
    [
        [-0.256534554457, 0.524178937791, 0.474478834685, 0.03729094623],
        [0.602582912475, 0.01230749109, -0.450417744715, -0.053244267184],
        [0.492715562066, -0.321842852355, 0.524432833034, 0.329633367819],
        [0.224568570065, -0.163750223027, 0.183644837982, 0.068015658737],
    ]
)


def with_internal_modes(modes, sources, chip, overlap=1, purity=1):
    """SF's state with a copy of the chip for each Schmidt mode, times one common state and one for each beam."""
    ratio, tags, steps = (1 - purity) / (1 + purity), modes + 1 if overlap < 1 else 1, []
    weights = (1 - ratio) * ratio ** np.arange(8 if ratio else 1)
    for k, weight in enumerate(weights):
        first = k * tags * modes
        for operation, *wires in sources:
            if isinstance(operation, ops.S2gate | ops.Sgate | ops.Squeezed):
                weaker = type(operation)(operation.p[0] * math.sqrt(weight), operation.p[1])
                steps.append((weaker.H if getattr(operation, "dagger", False) else weaker, *np.add(wires, first)))
            elif k == 0:
                steps.append((operation, *wires))
        for mode in range(tags - 1):
            steps.append((ops.BSgate(math.acos(math.sqrt(overlap))), first + mode, first + (mode + 1) * modes + mode))
    copies = tags * len(weights)
    steps += [(gate, *np.add(wires, copy * modes)) for copy in range(copies) for gate, *wires in chip]
    program = build(copies * modes, *steps)
    return sf.Engine("gaussian").run(program, compile_options={"warn_connected": False}).state


def counts_of(state, grid=20):
    """From ⟨Π x^n⟩ at the roots of unity, since SF's own `fock_prob` compiles for 15 s in every run."""
    shape, identity = (grid,) * state.num_modes, np.eye(2 * state.num_modes)
    seen = np.tile(1 - np.exp(2j * np.pi * np.indices(shape).reshape(len(shape), -1).T / grid), 2)
    kernel = identity + (state.cov() - identity) / 2 * seen[:, None]
    exponent = (state.means() * seen * (np.linalg.inv(kernel) @ state.means())).sum(axis=1) / 4
    return np.fft.fftn((np.exp(-exponent) / np.sqrt(np.linalg.det(kernel))).reshape(shape)).real / len(seen)


def clicks_of(state, modes):
    """From the probabilities that sets of outputs are empty, in all their internal states."""

    def silent(pattern):
        chosen = np.tile(np.logical_not(pattern), 2 * state.num_modes // modes)
        mean, spread = state.means()[chosen], state.cov()[np.ix_(chosen, chosen)] + np.eye(chosen.sum())
        return math.exp(-mean @ np.linalg.solve(spread, mean) / 2) / math.sqrt(np.linalg.det(spread / 2))

    return {
        row: sum(
            (-1) ** (sum(row) - sum(free)) * silent(free) for free in itertools.product(*(range(n + 1) for n in row))
        )
        for row in itertools.product((0, 1), repeat=modes)
    }


@pytest.mark.parametrize("name", SOURCES)
def test_the_state_is_that_of_the_gaussian_backend(name):
    ours, theirs = (run(build(3, *SOURCES[name], *CHIP), backend).state for backend in ("sun", "gaussian"))
    truth = counts_of(theirs)
    assert ours.all_fock_probs(cutoff=3) == pytest.approx(truth[:3, :3, :3], abs=1e-10)
    assert ours.fock_prob([1, 1, 2]) == pytest.approx(truth[1, 1, 2], abs=1e-10)
    assert ours.mean_photon(1) == pytest.approx(theirs.mean_photon(1))
    assert ours.fidelity_vacuum() == pytest.approx(truth[0, 0, 0])
    assert ours.parity_expectation([0, 1, 2]) == pytest.approx(theirs.parity_expectation([0, 1, 2]))


@pytest.mark.parametrize("name", SOURCES)
def test_an_experiment_takes_the_program(name):
    found = Experiment(build(3, *SOURCES[name], *CHIP, (ops.MeasureThreshold(), 0, 1, 2))).distribution()
    assert ref.distance(found, clicks_of(with_internal_modes(3, SOURCES[name], CHIP), 3)) < 1e-12


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gates", {"overlap": 0.7}),
        ("preparations", {"visibility": 0.5}),
        ("preparations", {"purity": 0.9}),
        ("gates", {"overlap": 0.8, "purity": 0.9}),
    ],
)
def test_overlap_and_purity_are_internal_modes(name, options):
    overlap = options.get("overlap", math.sqrt(options.get("visibility", 1)))
    truth = clicks_of(with_internal_modes(3, SOURCES[name], CHIP, overlap, options.get("purity", 1)), 3)
    listed = run(build(3, *SOURCES[name], *CHIP), **options).state.distribution(max_photons=20)
    for row, value in truth.items():
        assert listed.probabilities[((listed.outcomes > 0) == row).all(axis=1)].sum() == pytest.approx(value, abs=1e-9)
    shots = run(build(3, *SOURCES[name], *CHIP, (ops.MeasureThreshold(), 0, 1, 2)), shots=4000, seed=1, **options)
    assert ref.chi_square_p(shots.samples, truth) > 1e-3


def test_the_tutorial_on_gaussian_boson_sampling():
    sources, chip = [(ops.Sgate(1), k) for k in range(4)], [(ops.Interferometer(TUTORIAL), 0, 1, 2, 3)]
    printed = {
        (0, 0, 0, 0): 0.176378447614135,
        (1, 1, 0, 0): 0.0685595637122246,
        (0, 1, 0, 1): 0.002056097258977398,
        (1, 1, 1, 1): 0.00834294639986785,
        (2, 0, 0, 0): 0.01031294525345511,
    }
    state = run(build(4, *sources, *chip)).state
    assert {row: state.fock_prob(row) for row in printed} == pytest.approx(printed, rel=1e-8)

    state = run(build(4, *sources, *chip), overlap=0.8).state
    truth = by_sector(TUTORIAL, [Spec("Squeezed", k, 1, overlap=0.8) for k in range(4)], 4, size=1)
    for row in printed:
        assert state.fock_prob(row) == pytest.approx(ref.summed(truth)[row], rel=1e-8)
        assert ref.distance(state.sectors(row, max_photons=4), {parts: truth[parts][row] for parts in truth}) < 1e-10
    shots = run(build(4, *sources, *chip, (ops.MeasureThreshold(), 0, 1, 2, 3)), shots=300, overlap=0.8, seed=2)
    assert ref.chi_square_p(shots.samples, clicks_of(with_internal_modes(4, sources, chip, 0.8), 4)) > 1e-3


def test_shots_of_photon_counts_and_the_state_that_a_herald_leaves():
    truth = photon_numbers(U, [Spec("Pairs", (2, 0), 0.3, phase=0.7), Spec("Coherent", 1, 0.4 * np.exp(1.9j))], size=1)
    steps = [*SOURCES["gates"], CHIP[0]]
    assert (
        ref.chi_square_p(run(build(3, *steps, (ops.MeasureFock(), 0, 1, 2)), shots=4000, seed=3).samples, truth) > 1e-3
    )
    left = run(build(3, *steps, (ops.MeasureFock(select=1), 0))).state
    herald = sum(value for row, value in truth.items() if row[0] == 1)
    assert left.fock_prob([0, 2, 1]) == pytest.approx(truth[1, 2, 1] / herald, rel=1e-7)


def test_a_photon_beside_a_laser_and_a_squeezer():
    program = build(3, (ops.Fock(1), 0), (ops.Coherent(0.4, 1), 1), (ops.Sgate(0.2, 0.3), 2), CHIP[0])
    specs = [Spec("Photons", (1, 0, 0)), Spec("Coherent", 1, 0.4 * np.exp(1j)), Spec("Squeezed", 2, 0.2, phase=0.3)]
    for spec in specs:
        spec["overlap"] = 0.7
    found = run(program, overlap=0.7).state.decompose(max_photons=4)
    for parts, part in by_sector(U, specs, 4, size=1).items():
        assert ref.distance(found.get(parts, {}), part) < 1e-11


@pytest.mark.parametrize("suffix", ["xbb", "xir"])
@pytest.mark.parametrize("name", ["gates", "preparations"])
def test_circuit_files(tmp_path, name, suffix):
    chip = [(ops.BSgate(0.5, 0.3), 0, 1), *CHIP[1:]]
    program, path = build(3, *SOURCES[name], *chip), tmp_path / f"circuit.{suffix}"
    path.write_text((sf.io.to_blackbird if suffix == "xbb" else sf.io.to_xir)(program).serialize())
    truth = clicks_of(with_internal_modes(3, SOURCES[name], chip), 3)
    assert ref.distance(Experiment(path, threshold=True).distribution(), truth) < 1e-12


@pytest.mark.parametrize(
    "steps",
    [
        [(ops.Fock(1), 0), (ops.Sgate(0.1), 0)],
        [(ops.Sgate(0.1), 0), (ops.Dgate(0.1), 0)],
        [(ops.Coherent(0.1), 0), (ops.BSgate(0.3), 0, 1), (ops.S2gate(0.1), 1, 2)],
    ],
)
def test_gates_act_only_on_the_vacuum(steps):
    for use in (run, Experiment):
        with pytest.raises(SfsunError, match="only on the vacuum"):
            use(build(3, *steps))


def test_other_refusals():
    program = build(3, *SOURCES["gates"], *CHIP)
    with pytest.raises(SfsunError, match="makes photons"):
        transfer_matrix(program)
    with pytest.raises(SfsunError, match="no Pairs in its place"):
        Experiment(program, Photons((1, 0, 0)))
    with pytest.raises(SfsunError, match="delays"):
        run(program, delays=[0, 1, 2], bandwidth=1)
    with pytest.raises(SfsunError, match="purity"):
        run(program, purity=1.5)
    with pytest.raises(SfsunError):
        run(program).state.ket()
