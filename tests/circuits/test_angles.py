import numpy as np
import pytest
from scipy.linalg import expm

from sfsun import SfsunError, from_angles, to_angles
from tests import references as ref


@pytest.mark.parametrize("n", [2, 5, 30])
@pytest.mark.parametrize("distance", [0, 1e-200, 1e-16, 1e-8, 1])
def test_angles_rebuild_a_matrix_near_a_permutation_and_leave_it_alone(n, distance):
    gaussian = ref.gaussian(n, n)
    U = np.eye(n)[np.random.default_rng(n).permutation(n)] @ expm(distance * (gaussian - gaussian.conj().T))
    U /= np.linalg.det(U) ** (1 / n)
    before = U.copy()
    np.testing.assert_allclose(from_angles(to_angles(U)), before, atol=1e-13, rtol=0)
    assert (before == U).all()


def test_a_small_angle_beside_a_huge_one():
    assert from_angles([2e17, 0, 1])[1, 1] == pytest.approx(np.exp(1e17j) * np.exp(0.5j), abs=1e-15)


def test_a_matrix_that_overflows_is_not_unitary():
    with pytest.raises(SfsunError, match="unitary"):
        to_angles(1e200 * ref.haar(2))
