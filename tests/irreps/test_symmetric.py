import numpy as np
import pytest

from sfsun.irreps import symmetric
from sfsun.irreps.partitions import count_partitions, partitions
from tests import references as ref


def test_partitions_are_counted():
    assert len(list(partitions(10))) == count_partitions(10, 10) == 42
    assert list(partitions(4, 2)) == [(4,), (3, 1), (2, 2)]


@pytest.mark.parametrize("index", [0, 17, 58, 119])
def test_characters_three_ways(index):
    sigma = tuple(symmetric.permutations(5)[index].tolist())
    cycle_type = symmetric.cycle_type(sigma)
    for parts, block in symmetric.transform(np.eye(120)[index], 5).items():
        assert symmetric.symmetric_character(parts, cycle_type) == ref.plain_character(parts, sigma)
        assert np.trace(block) == pytest.approx(ref.plain_character(parts, sigma), abs=1e-12)


def test_the_transform_is_a_homomorphism_with_an_inverse():
    group = symmetric.permutations(5)
    product = group.tolist().index(group[31][group[94]].tolist())
    a, b, ab = (symmetric.transform(np.eye(120)[k], 5) for k in (31, 94, product))
    assert max(np.abs(a[parts] @ b[parts] - ab[parts]).max() for parts in a) < 1e-14
    values = ref.gaussian(720)
    np.testing.assert_allclose(symmetric.inverse_transform(symmetric.transform(values, 6), 6), values, atol=1e-13)
