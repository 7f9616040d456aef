"""What is found without SciPy for a small matrix is what SciPy finds."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from dgsym.graph.nodes import const
from dgsym.graph.precise import sample_points
from dgsym.graph.sparse import LARGEST_DENSE, components
from dgsym.system.mechanics import samples
from dgsym.system.verify.sign import is_semidefinite

SIZES = 1, 2, 7, LARGEST_DENSE, LARGEST_DENSE + 1


@pytest.mark.parametrize("connection", ["weak", "strong"])
@pytest.mark.parametrize("n", SIZES)
def test_connected_sets(n, connection):
    for seed in range(20):
        rows, columns = np.random.default_rng(seed).integers(n, size=(2, seed * n // 8))
        links = csr_array((np.ones(len(rows)), (rows, columns)), (n, n))
        links.sum_duplicates()  # SciPy 1.13 leaves them, and then searches for ever
        count, expected = connected_components(links, connection=connection)
        found = components(n, rows, columns, connection == "strong")
        assert ((found[:, None] == found) == (expected[:, None] == expected)).all()
        assert found.max() == count - 1


@pytest.mark.parametrize("n", SIZES[1:])
def test_a_singular_matrix_is_semidefinite_until_it_is_lowered(n):
    rng = np.random.default_rng(n)
    factor = rng.normal(size=(n, n - 1)) * 10.0 ** rng.uniform(-8, 8, (n, 1))
    matrix = factor @ factor.T
    assert is_semidefinite(dict(np.ndenumerate(matrix)), 0.0)
    assert not is_semidefinite(dict(np.ndenumerate(matrix * (1 - 1e-9 * np.eye(n)))), 0.0)


def test_a_matrix_that_leans_on_its_diagonal_is_regular_and_has_its_pivots_there():
    rng, point, taken = np.random.default_rng(0), next(iter(sample_points(1))), 0
    for _ in range(200):
        matrix = rng.integers(-4, 5, (3, 3)) * ((rng.random((3, 3)) < 0.5) | np.eye(3, dtype=bool))
        entries = {place: const(int(v)) for place, v in np.ndenumerate(matrix) if v}
        if samples.leans_on_diagonal(entries, 3, point):
            pivots, taken = samples.largest_transversal(csr_array(1.0 * matrix)), taken + 1
            assert abs(matrix[range(3), pivots].prod()) == abs(matrix.diagonal().prod())
            assert round(np.linalg.det(matrix)) != 0
    assert 50 < taken < 150
