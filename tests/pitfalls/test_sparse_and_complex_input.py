"""Sparse arguments that store an entry twice, and systems written in complex numbers."""

import numpy as np
import pytest
import scipy.sparse as sparse
import sympy as sp

from dgsym import DerivationError, derive

x, y = sp.symbols("x y")
z = sp.Symbol("z", complex=True)
DATA, INDICES, STARTS = np.array([-1.0, -2.0, -5.0]), [0, 0, 1], [0, 2, 3]
TWICE = {
    "csr": lambda: sparse.csr_array((DATA.copy(), INDICES, STARTS)),
    "csc": lambda: sparse.csc_matrix((DATA.copy(), INDICES, STARTS)),
    "bsr": lambda: sparse.bsr_array((DATA.copy().reshape(3, 1, 1), INDICES, STARTS)),
    "coo": lambda: sparse.coo_array((DATA.copy(), (INDICES, INDICES))),
}


@pytest.mark.parametrize("form", TWICE)
def test_an_entry_stored_twice_is_summed_and_the_matrix_left_alone(form):
    matrix, W = TWICE[form](), sp.MatrixSymbol("W", 2, 2)
    assert derive(None, x**2 + y**2, matrix, states=[x, y]).L == sp.diag(-3.0, -5.0)
    method = derive(None, x**2 + y**2, W, states=[x, y], params={W: matrix})
    assert dict(method.params) == {W[0, 0]: -3, W[1, 1]: -5}
    assert matrix.data.ravel().tolist() == DATA.tolist()


def test_so_is_one_of_a_sparse_forcing():
    push = sparse.coo_array((DATA, (INDICES, [0, 0, 0])))
    assert list(derive(None, x**2 + y**2, -1, states=[x, y], forcing=push).forcing) == [-3.0, -5.0]


@pytest.mark.parametrize(
    ("f", "V", "L", "states"),
    [
        (-sp.I * x, x * sp.conjugate(x), -sp.I, None),
        (None, z * sp.conjugate(z), -1, [z]),
        (None, sp.Abs(x + sp.I * y) ** 2, -1, [x, y]),
        (None, x**2 + y**2, np.diag([1j, -1j]), [x, y]),
        (None, x**2, -1, [x + sp.I * y]),
    ],
)
def test_a_complex_system_is_shown_its_real_form(f, V, L, states):
    with pytest.raises(DerivationError, match=r"x \+ I\*y.*as_real_imag"):
        derive(f, V, L, states=states)


def test_the_conjugate_of_a_plain_symbol_is_still_the_symbol():
    column = sp.Matrix([x, y])
    with pytest.warns(UserWarning, match="taken as real.*as_real_imag") as caught:
        method = derive(None, column.H * column, -1, states=column)
    assert list(method.f) == [-2 * x, -2 * y]
    assert caught[0].filename == __file__
