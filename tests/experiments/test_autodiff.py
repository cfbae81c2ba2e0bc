"""PyTorch and JAX around a probability function. `make test-autodiff` installs both; without them these are skipped."""

import numpy as np
import pytest

from sfsun import Experiment, Photons, SfsunError
from tests import references as ref
from tests.processes import python

MATRICES = np.array([0.9 * ref.lossy(3, 3, seed) for seed in range(4)])
GRAM = ref.random_gram(3)


@pytest.fixture(scope="module", params=[False, True], ids=["total", "by_sector"])
def f(request):
    lab = Experiment(MATRICES[0], Photons((1, 1, 1), brightness=0.8), threshold=True, herald={0: 1}, dark_counts=0.01)
    return lab.probability_function(by_sector=request.param)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        yield jax


def weights_for(f):
    return ref.gaussian(*f(MATRICES[0]).shape).real


def test_neither_library_is_imported_for_plain_arrays():
    code = "import sys, sfsun; sfsun.Experiment([[1]], sfsun.Photons([1])).probability_function()([[1]])"
    assert python(f"{code}; print({{'torch', 'jax'}} & set(sys.modules))") == "set()\n"


def test_gradcheck(f, torch):
    matrices, gram = (torch.tensor(each, requires_grad=True) for each in (MATRICES[:2], GRAM))
    assert torch.autograd.gradcheck(f, (matrices, gram))
    assert torch.autograd.gradcheck(f, (matrices[0].real.detach().requires_grad_(),))
    assert torch.autograd.gradcheck(lambda S: f(MATRICES, S.conj()), (gram,))
    np.testing.assert_array_equal(f(matrices, gram).detach(), f(MATRICES[:2], GRAM))


def test_torch_vmap_jacrev_and_compile(f, torch):
    weights, matrices, gram = map(torch.tensor, (weights_for(f), MATRICES, GRAM))
    by_matrix, by_gram = f.gradient(MATRICES, weights_for(f), GRAM)

    def loss(U, S):
        return (weights * f(U, S)).sum()

    np.testing.assert_array_equal(torch.vmap(f, in_dims=(2, None))(matrices.permute(1, 2, 0), gram), f(MATRICES, GRAM))
    each = torch.vmap(torch.func.grad(loss, (0, 1)), in_dims=(0, None))(matrices, gram)
    np.testing.assert_allclose(each, [by_matrix, by_gram], atol=1e-15)
    jacobian = torch.func.jacrev(f)(matrices[0].real)
    np.testing.assert_allclose(
        np.tensordot(weights, jacobian, weights.ndim), f.gradient(MATRICES[0].real, weights).real, atol=1e-14
    )
    torch.compile(loss, backend="aot_eager")(matrices.requires_grad_(), gram.requires_grad_()).backward()
    np.testing.assert_allclose(matrices.grad, by_matrix, atol=1e-15)
    np.testing.assert_allclose(gram.grad, by_gram.sum(axis=0), atol=1e-14)


def test_torch_keeps_single_precision_and_refuses_by_name(f, torch):
    matrices = torch.tensor(MATRICES, dtype=torch.complex64, requires_grad=True)
    assert f(matrices).dtype == torch.float32
    [gradient] = torch.autograd.grad(f(matrices).square().sum(), matrices, create_graph=True)
    assert gradient.dtype == torch.complex64
    with pytest.raises(SfsunError, match="first derivatives only"):
        gradient.abs().sum().backward()
    with pytest.raises(SfsunError, match=r"At \[0\] in the stack: U has gain"):
        f(2 * matrices)
    with pytest.raises(SfsunError, match="Stack them"):
        f(list(matrices))
    with pytest.raises(SfsunError, match="must have shape"):
        f(matrices[:, :2])


def test_jax_against_its_own_differences(f, jax):
    from jax.test_util import check_grads

    arrays = jax.numpy.asarray(MATRICES[:2]), jax.numpy.asarray(GRAM)
    assert isinstance(f(*arrays), jax.Array)
    for function in (f, jax.jit(f)):
        check_grads(function, arrays, order=1, modes=["rev"], eps=1e-6)
        check_grads(function, (arrays[0].real,), order=1, modes=["rev"], eps=1e-6)


def test_jax_jit_vmap_and_jacrev(f, jax):
    weights = weights_for(f)
    by_matrix, by_gram = f.gradient(MATRICES, weights, GRAM)
    gradient = jax.grad(lambda U, S: (weights * f(U, S)).sum(), (0, 1))
    each = jax.jit(jax.vmap(gradient, in_axes=(0, None)))(MATRICES, GRAM)
    np.testing.assert_allclose(np.conj(each), [by_matrix, by_gram], atol=1e-15)
    np.testing.assert_allclose(np.conj(gradient(MATRICES, GRAM)[1]), by_gram.sum(axis=0), atol=1e-14)
    grams = np.array([GRAM, GRAM.conj()])
    np.testing.assert_array_equal(jax.vmap(lambda S: f(MATRICES, S))(grams), f(MATRICES, grams[:, None]))
    jacobian = jax.jacrev(f)(MATRICES[0].real)
    np.testing.assert_allclose(
        np.tensordot(weights, jacobian, weights.ndim), f.gradient(MATRICES[0].real, weights).real, atol=1e-14
    )


def test_jax_keeps_single_precision_and_names_a_bad_matrix(f, jax):
    with jax.enable_x64(False):
        matrices = jax.numpy.asarray(MATRICES)
        assert f(matrices).dtype == np.float32 and jax.grad(lambda U: f(U, GRAM).std())(matrices).dtype == np.complex64
        with pytest.raises(SfsunError, match=r"At \[0\] in the stack: U has gain"):
            f(2 * matrices)
        with pytest.raises(Exception, match=r"At \[0\] in the stack: U has gain"):
            jax.jit(f)(2 * matrices).block_until_ready()
