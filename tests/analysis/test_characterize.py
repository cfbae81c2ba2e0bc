"""`characterize` against a simulated lab, and the calibration's file."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from typer.testing import CliRunner

from sfsun import Calibration, Experiment, Photons, SfsunError, characterize
from sfsun.analysis.calibration.chip import ChipModel
from sfsun.analysis.calibration.data import measured
from sfsun.cli.main import app
from tests import chips
from tests import references as ref


def lab(matrix, seed=0, which=None):
    random = np.random.default_rng(seed)
    efficiency = random.uniform(0.6, 1, len(matrix))
    t = np.sqrt(efficiency)[:, None] * matrix
    return (
        t,
        efficiency / efficiency.max(),
        chips.singles(t, 100_000, random),
        chips.pairs(t, 0.92, 20_000, random, which),
    )


U = ref.haar(5)
T, EFFICIENCY, SINGLES, PAIRS = lab(U)


@pytest.mark.parametrize(("kind", "modes"), [("Haar", 6), ("Fourier", 6), ("real", 6), ("zeros", 6), ("Haar", 12)])
def test_the_matrix_the_efficiencies_and_the_visibility_are_found(kind, modes):
    matrix = chips.chip_of_kind(kind, modes)
    _, efficiency, singles, pairs = lab(matrix)
    chip = characterize(singles, pairs)
    assert chip.ok and chips.infidelity(chip.matrix, matrix) < 3e-5
    assert chip.efficiency == pytest.approx(efficiency, abs=4 * chip.efficiency_error.max())
    assert chip.visibility == pytest.approx(0.92, abs=4 * chip.visibility_error)
    assert chip.undetermined == ("port phases", "conjugation")


def test_the_errors_are_as_large_as_they_are_said_to_be():
    squares = []
    for seed in range(25):
        matrix = ref.haar(4, seed)
        chip = characterize(*lab(matrix, seed)[2:], significance=0)
        squares.append(np.mean(np.abs(chip.matrix - chips.aligned(chip.matrix, matrix)) ** 2 / chip.matrix_error**2))
    assert 0.75 < np.mean(squares) < 1.3


@settings(max_examples=8)
@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_the_jacobian_is_that_of_the_expected_counts(seed, has_powers, has_g2):
    random = np.random.default_rng(seed)
    pairs = {(0, 1): PAIRS[0, 1] | {(2, 0, 0, 0, 0): 50}}
    dips = chips.dips(T[:, :3], 0.92, 0.01, random)
    data, _, _ = measured(SINGLES[:, :3], pairs, dips, 0.02 * has_g2, 0.02 if has_powers else None, {})
    model = ChipModel(data, U[:, :3], EFFICIENCY, 0.8)
    x = model.space.start + 0.02 * random.normal(size=model.space.size)
    steps = 1e-6 * np.eye(len(x))
    differences = [model.likelihood.at(x + step).expected - model.likelihood.at(x - step).expected for step in steps]
    assert model.likelihood.at(x).jacobian() == pytest.approx(np.array(differences) / 2e-6, abs=1e-3, rel=1e-5)


def test_dips_and_powers_serve_too():
    random = np.random.default_rng(1)
    powers = np.abs(T) ** 2 * random.uniform(1, 2, 5) * random.normal(1, 0.02, (5, 5))
    dips = chips.dips(T, 0.92, 0.01, random)
    for chip in (
        characterize(SINGLES, visibilities=dips),
        characterize(powers, PAIRS),
        characterize(powers, visibilities=dips, power_error=0.02),
    ):
        assert chip.ok and chips.infidelity(chip.matrix, U) < 5e-5


def test_a_design_sets_the_port_phases_and_the_conjugation():
    for design in (U, U.conj()):
        assert characterize(SINGLES, PAIRS, design=design).matrix == pytest.approx(design, abs=0.01)


def test_wrong_data_are_rejected_and_give_no_errors():
    chip = characterize(SINGLES.T, PAIRS)
    assert chip.diagnosis.startswith("DOES NOT FIT") and np.isnan(chip.matrix_error).all()
    with pytest.raises(SfsunError, match="does not fit its own data"):
        Experiment(chip, Photons((1, 1, 0, 0, 0)))


def test_a_chain_of_pairs_is_enough():
    chip = characterize(SINGLES, {(k, k + 1): PAIRS[k, k + 1] for k in range(4)})
    assert chip.ok and chips.infidelity(chip.matrix, U) < 5e-5


def test_two_inputs_predict_their_own_pairs_and_nothing_else():
    chip = characterize(SINGLES * [1, 0, 1, 0, 0], {(0, 2): PAIRS[0, 2]})
    assert {"input 1", "efficiency[0]"} <= set(chip.undetermined) and np.isinf(chip.matrix_error).all()
    found = Experiment(chip, Photons((1, 0, 1, 0, 0), visibility=0.5), threshold=True, postselect=2).distribution()
    exact = chips.coincidences(T, (0, 2), 0.5)
    assert [found[clicks] for clicks in exact] == pytest.approx(
        np.array(list(exact.values())) / sum(exact.values()), abs=0.01
    )
    with pytest.raises(SfsunError, match="input 1, which the calibration lacks"):
        Experiment(chip, Photons((1, 1, 0, 0, 0)))
    with pytest.raises(SfsunError, match="ratios of the efficiencies"):
        Experiment(chip, Photons((1, 0, 1, 0, 0)), efficiency=0.5)


def test_separate_blocks_leave_the_ratio_of_their_efficiencies_open():
    chip = characterize(*lab(block_diag(ref.haar(3), ref.haar(2)))[2:])
    assert np.isinf(chip.efficiency_error).any()


def test_what_depends_on_the_scale_of_the_efficiencies_is_refused_without_it(tmp_path):
    chip, photons = characterize(SINGLES, PAIRS), Photons((1, 1, 1, 0, 0))
    kept = Experiment(chip, photons, postselect=3)
    for call in (
        Experiment(chip, photons).distribution,
        Experiment(chip, photons).mean_counts,
        kept.success_probability,
    ):
        with pytest.raises(SfsunError, match="efficiency="):
            call()
    with pytest.raises(SfsunError, match="efficiency="):
        kept.decompose().save(tmp_path / "kept.csv")
    exact = Experiment(U, photons, efficiency=0.4 * EFFICIENCY, postselect=3)
    assert kept.distribution().probabilities == pytest.approx(exact.distribution().probabilities, abs=0.003)
    scaled = Experiment(chip, photons, efficiency=0.4, postselect=3)
    assert scaled.success_probability() == pytest.approx(exact.success_probability(), rel=0.02)


def test_a_file_holds_all_of_it_and_a_damaged_one_is_refused(tmp_path):
    chip, path = (
        characterize(SINGLES * [1, 1, 1, 0, 0], {(0, 1): PAIRS[0, 1], (1, 2): PAIRS[1, 2]}),
        tmp_path / "chip.json",
    )
    chip.save(path)
    np.testing.assert_equal(vars(Calibration.load(path)), vars(chip))
    for damage in (
        {"efficiency": [1, 1]},
        {"deviations": [[0]]},
        {"deviations": []},
        {"matrix": {"real": [[2]], "imag": [[0]]}},
        {"version": 9},
    ):
        (tmp_path / "bad.json").write_text(json.dumps(json.loads(path.read_text()) | damage))
        with pytest.raises(SfsunError, match=r"damaged|version"):
            Experiment(tmp_path / "bad.json", Photons((1, 1, 0, 0, 0)))


def test_a_stored_calibration_of_version_1_opens():
    chip = Calibration.load(Path(__file__).parents[1] / "stored/calibration1.json")
    assert chip.ok and chip.visibility == pytest.approx(0.9166, abs=1e-4)
    assert chip.to_frame().set_index(["output", "input"]).entry[2, 4] == chip.matrix[2, 4]
    assert np.sqrt(np.diag(chip.covariance))[-7:-1] == pytest.approx(chip.efficiency_error)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "phases need"),
        ({"pairs": {(0, 5): PAIRS[0, 1]}}, "from 0 to 4"),
        ({"pairs": {(0, 1): PAIRS[0, 1], (1, 0): PAIRS[0, 1]}}, "twice"),
        ({"pairs": {(0, 1): {(1, 1, 0, 0, 0): 0.4, (1, 0, 1, 0, 0): 0.6}}}, "raw counts"),
        ({"visibilities": [[0, 1, 0, 1, 0.5]]}, "six columns"),
        ({"visibilities": [[0, 1, 0, 1, 85, 1]]}, "from −1 to 1"),
        ({"pairs": PAIRS, "design": np.eye(3)}, "design must have"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(SfsunError, match=words):
        characterize(SINGLES, **options)


@pytest.mark.parametrize("decimal", [None, ","])
def test_singles_with_marks_between_thousands_are_refused(decimal, tmp_path):
    (tmp_path / "singles.csv").write_text("1.250;1.240\n980;990")
    with pytest.raises(SfsunError, match="between thousands"):
        characterize(
            tmp_path / "singles.csv", visibilities=[[0, 1, 0, 1, 0.9, 0.01]], decimal=decimal, power_error=0.03
        )


@pytest.mark.parametrize("command", ["distribution", "decompose", "sample --shots 1"])
def test_no_command_predicts_loss_from_ratios_alone(command):
    stored = Path(__file__).parents[1] / "stored/calibration1.json"
    done = CliRunner().invoke(app, [*command.split(), str(stored), "--photons", "1,1,0,0,0,0"])
    assert "--efficiency" in str(done.exception)
