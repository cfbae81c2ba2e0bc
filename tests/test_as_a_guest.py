"""Inside other people's scripts: their keys and scalars, threads, forks, clusters and global settings."""

import os
import sys
import threading
import types
import warnings
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

import numpy as np
import perceval as pcvl
import pytest
import sympy
from distributed import Client, KilledWorker, LocalCluster

import sfsun
from sfsun import Experiment, Irrep, Photons, SfsunError
from sfsun.core import cluster, external
from sfsun.plugin import sf
from tests import references as ref
from tests.processes import python

HOM = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.8))
COUNTS = {(2, 0): 450, (1, 1): 100, (0, 2): 450}
SYMMETRIC = Irrep(partition=(2, 0))


class Tensor:
    """What we use of a PyTorch tensor that tracks gradients. Like one, it is hashed by its identity."""

    def __init__(self, values):
        self.values = np.asarray(values)

    def __array__(self, *args, **keywords):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad.")

    def is_complex(self):
        return self.values.dtype.kind == "c"

    def is_floating_point(self):
        return self.values.dtype.kind == "f"

    def double(self):
        return self

    cdouble = double

    def numpy(self, *, force):
        return self.values

    def tolist(self):
        return self.values.tolist()


class Scalar:
    """As JAX's, which is an array without axes, but none of NumPy's."""

    ndim = 0

    def __array__(self, *args, **keywords):
        return np.array(0.5, np.float32)


@pytest.fixture
def tensor(monkeypatch):
    """PyTorch's own where it is installed."""
    try:
        import torch
    except ImportError:
        monkeypatch.setitem(sys.modules, "torch", types.SimpleNamespace(Tensor=Tensor))
        return Tensor
    return lambda values: torch.tensor(np.conj(values), requires_grad=np.asarray(values).dtype.kind in "fc").conj()


def delayed(x, y=0):
    return Photons((1, 1), overlap=x + y)


def measured():
    program = sf.Program(2)
    with program.context as q:
        sf.ops.Fock(1) | q[0]
        sf.ops.Fock(1) | q[1]
        sf.ops.BSgate() | q
        sf.ops.MeasureFock() | q
    return program


@pytest.mark.parametrize(
    "by_sector",
    [
        lambda: HOM.sectors((2, 0)),
        HOM.decompose,
        lambda: HOM.decompose().weights,
        HOM.photons.sector_weights,
        HOM.photons.density_matrices,
        lambda: HOM.output_state().density_matrices(),
        lambda: HOM.scan([0.5], photons=delayed).sectors,
        lambda: HOM.landscape([0.4, 0.5], [0, 0.1], photons=delayed).sectors,
        lambda: sfsun.certify(HOM, COUNTS).weights,
        lambda: sfsun.certify(HOM, COUNTS).intervals,
        lambda: sfsun.symbolic_sectors((1, 1), (1, 1)),
        lambda: sfsun.BosonState({((1,), (1,)): 1}).components(),
    ],
)
def test_a_partition_with_trailing_zeros_is_the_same_sector(by_sector, tensor):
    found = by_sector()
    for key in (SYMMETRIC.partition, [2, 0, 0], np.array([2]), tensor([2, 0])):
        assert key in found and found[key] is found.get(key, 0) is found[2,]
    for key in ((0, 2), (3, 0), "2", 2):
        assert key not in found and found.get(key) is None


def test_sectors_stay_a_dict():
    weights = HOM.photons.sector_weights()
    weights["total"] = 1
    assert weights["total"] == 1 and weights.pop((2, 0)) == pytest.approx(0.9) and list(weights) == [(1, 1), "total"]


def test_tensors_are_keys_photons_and_circuits(tensor):
    U = ref.haar(2)
    ours = Experiment(U, Photons((1, 1), overlap=0.5), efficiency=0.75).distribution()
    for circuit in tensor(U), [[tensor(entry) for entry in row] for row in U]:
        theirs = Experiment(
            circuit, Photons(tensor([1, 1]), overlap=tensor(0.5)), efficiency=tensor(0.75)
        ).distribution()
        assert theirs.get(tensor([1, 1]), 0) == theirs[tensor(1), tensor(1)] == ours[1, 1] > 0
    runs = {"delay": [0, 5], "outcome": ["11", "11"], "counts": [3, 4]}
    assert sfsun.read_results(runs, HOM, where={"delay": tensor(5)}).values.tolist() == [4]
    assert SYMMETRIC.weights().get(tensor([-2])) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "half", [sympy.sqrt(2) / sympy.sqrt(8), sympy.cos(sympy.pi / 3).evalf(), np.float32(0.5), np.array(0.5), Scalar()]
)
def test_scalars_of_other_libraries(half):
    assert Photons((sympy.Integer(1), np.array(1)), overlap=half).gram[0, 1] == 0.5
    assert Photons((1, 1), overlap=sympy.sqrt(2) / 2).gram[0, 1] == pytest.approx(0.5**0.5)
    with pytest.raises(SfsunError, match="overlap must be a finite real number"):
        Photons((1, 1), overlap=sympy.Symbol("x"))


def test_a_seed_sequence_is_a_seed():
    first, second = np.random.SeedSequence(1).spawn(2)

    def on_the_engine(seed):
        return sf.Engine("sun", backend_options={"seed": seed}).run(measured(), shots=50).samples

    for draw in (lambda seed: HOM.sample(50, seed), on_the_engine):
        assert np.array_equal(draw(first), draw(first)) and not np.array_equal(draw(first), draw(second))


FORKS = """
import multiprocessing, numpy as np
from sfsun.plugin import sf
program = sf.Program(2)
with program.context as q:
    sf.ops.Fock(1) | q[0]
    sf.ops.BSgate() | q
    sf.ops.MeasureFock() | q
def runs(seed=None):
    if seed is not None:
        np.random.seed(seed)
    return [str(sf.Engine("sun").run(program, shots=60).samples[:, 0]) for _ in range(2)]
def in_children(seed):
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        return sum(pool.map(runs, [seed] * 2, chunksize=1), [])
runs()
print(len(set(in_children(None))))
seeded = runs(7)
print(len(set(in_children(None))), in_children(7) == seeded * 2, runs(7) == seeded)
np.random.seed(7)
print(in_children(7) == seeded * 2)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork.")
def test_forked_children_draw_their_own_shots_unless_they_set_a_seed():
    assert python(FORKS, PYTHONWARNINGS="ignore").split() == ["4", "4", "True", "True", "True"]


def test_the_import_changes_nothing_global():
    code = "import warnings, numpy as np, sfsun, sympy, numba, scipy.integrate, scipy.stats, scipy.sparse\n"
    code += "now = lambda: (warnings.formatwarning, warnings.showwarning, warnings.filters[:], np.get_printoptions())\n"
    assert python(code + "before = now(); import sfsun.plugin; print(now() == before)") == "True\n"


def test_threads_leave_the_filters_of_warnings_alone():
    matrices, before = [ref.haar(2, seed) for seed in range(16)], warnings.filters[:]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda U: sfsun.d_matrix(SYMMETRIC, U, "fock"), matrices))
    assert warnings.filters == before
    np.testing.assert_allclose(found, sfsun.d_matrix(SYMMETRIC, matrices), atol=1e-12)

    with pytest.warns(UserWarning) as caught, external.quietly():
        warnings.warn("ours", stacklevel=1)
        (other := threading.Thread(target=warnings.warn, args=["theirs"])).start()
        other.join()
    assert [str(each.message) for each in caught] == ["theirs"]


def test_checks_run_inside_a_programs_context():
    checked = measured()
    with (program := sf.Program(1)).context:
        assert sfsun.cross_check(SYMMETRIC, ref.haar(2)).ok and sfsun.check_program(checked).ok
    assert not program.circuit


@pytest.mark.filterwarnings("error")
def test_the_sectors_of_a_measured_state_warn():
    program = measured()
    state = sf.Engine("sun").run(program).state
    for call in (lambda: state.sectors([1, 1]), lambda: state.decompose()[2,]):
        with pytest.warns(UserWarning, match=r"Experiment\(program\)"):
            assert not call().get((1, 1))
    unmeasured = sf.Engine("sun").run(program, shots=None).state
    assert unmeasured.sectors(outcome=[2, 0]) == unmeasured.sectors(n=[2, 0]) == pytest.approx({(2,): 0.5, (1, 1): 0})
    with pytest.raises(SfsunError, match="Give the counts once"):
        unmeasured.sectors([2, 0], outcome=[1, 1])


def test_a_parameter_times_zero_is_still_a_parameter():
    program = sf.Program(2)
    with program.context as q:
        sf.ops.BSgate(0.3 + program.params("b") * 0.0, 0) | q
    assert sfsun.transfer_matrix(program, parameters={"b": 0.1})[0, 0] == pytest.approx(np.cos(0.3))
    with pytest.raises(SfsunError, match="no parameter named c"):
        sfsun.transfer_matrix(program, parameters={"b": 0.1, "c": 0})


def test_a_fit_takes_a_programs_bound_parameters_as_they_were():
    program = sf.Program(2)
    with program.context as q:
        sf.ops.BSgate(program.params("varied") + program.params("bound"), 0) | q
    program.bind_params({"bound": 0.1})
    model = Experiment(program, Photons((1, 0)), parameters={"varied": 0.5})
    program.bind_params({"bound": 0.3})
    found = sfsun.fit(model, {(1, 0): 750, (0, 1): 250}, "varied")
    assert found.values["varied"] == pytest.approx(np.pi / 6 - 0.1, abs=1e-4)


def test_a_fit_takes_the_circuit_as_it_was_given():
    U, program = np.eye(2, dtype=complex), sf.Program(2)
    with program.context as q:
        sf.ops.Interferometer(U) | q
        sf.ops.BSgate(program.params("t"), 0) | q
    circuit = pcvl.Circuit(2).add(0, pcvl.BS(pcvl.P("t")))
    models = [Experiment(each, Photons((1, 0)), parameters={"t": 0.5}) for each in (program, circuit)]
    U[:] = ref.haar(2)
    circuit.add(0, pcvl.BS())
    angles = [sfsun.fit(model, {(1, 0): 750, (0, 1): 250}, "t").values["t"] for model in models]
    assert angles == pytest.approx([np.pi / 6, np.pi / 3], abs=1e-4)


@pytest.mark.parametrize(("detector", "name"), [(pcvl.Detector.ppnr(3), "_wires"), (pcvl.BSLayeredPPNR(2), "_r")])
def test_a_perceval_without_its_private_names_is_refused(detector, name, monkeypatch):
    processor = pcvl.Processor("SLOS", pcvl.BS()).add(0, detector)
    processor.with_input(pcvl.BasicState([1, 1]))
    monkeypatch.delattr(processor.detectors[0], name)
    with pytest.raises(SfsunError, match=rf"no longer keeps \w+\.{name}.*pixels="):
        Experiment(processor)


def test_a_numba_without_its_private_cache_is_only_slower(tmp_path):
    code = "import numba.core.caching; numba.core.caching.FunctionCache.__init__ = None\n"
    code += "from sfsun.files.splitting import distinct_cells; print(distinct_cells('a,b,a\\n', ',')[1])"
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "[2 3 2 1]\n"
    assert not list(tmp_path.rglob("*.nbi"))


class Failing:
    """A client on which every task ends in this error."""

    def __init__(self, error):
        self.error = error

    def nthreads(self):
        return {"worker": 1}

    def submit(self, *task, pure):
        (future := Future()).set_exception(self.error)
        return future


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (CancelledError("lost dependencies"), "gave up a task.*lost dependencies"),
        (KilledWorker("task", types.SimpleNamespace(address="worker"), 3), "workers died.*memory"),
        (ModuleNotFoundError("No module named 'sfsun'"), "Install the same sfsun"),
    ],
)
def test_a_cluster_that_fails_says_why(error, message):
    with pytest.raises(SfsunError, match=message):
        HOM.scan([0.5], photons=delayed, client=Failing(error))


def test_a_cluster_without_workers_with_another_sfsun_and_closed(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.1)
    options = {"processes": False, "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as local, Client(local) as client:
        threading.Timer(1, local.scale, [1]).start()
        with pytest.warns(UserWarning, match="no workers"):
            assert HOM.scan([0.5], photons=delayed, client=client).probabilities.sum() == pytest.approx(1)
        ours = threading.get_ident()
        monkeypatch.setattr(cluster, "_digest", lambda: str(threading.get_ident() == ours))
        with pytest.raises(SfsunError, match="another sfsun"):
            HOM.scan([0.5], photons=delayed, client=client)
    for job in (lambda: HOM.scan([0.5], photons=delayed, client=client), lambda: HOM.sample(5, client=client)):
        with pytest.raises(SfsunError, match="client is closed"):
            job()
