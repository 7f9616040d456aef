"""The systems of the large benchmark, and the same work done with numpy and SciPy."""

from typing import Any

import numpy as np
import scipy.sparse
import sympy as sp
from scipy.sparse.linalg import splu

from examples.large.allen_cahn import energy, kappa
from examples.large.fput import beta, chain

EPS = np.finfo(float).eps
WIDTH = 0.01  # of an interface, on a ring of length 1


def fput(n: int) -> tuple[dict[str, Any], np.ndarray]:
    """The arguments of `derive` for a chain with n states, and a start."""
    states, V, L = chain(n // 2)
    start = np.random.default_rng(0).uniform(-0.5, 0.5, n)
    return {"f": None, "V": V, "L": L, "states": states, "params": {beta: 1}}, start


def allen_cahn_grid(n: int) -> tuple[dict[str, Any], np.ndarray]:
    grid = sp.symarray("u", (round(n**0.5),) * 2)
    system = {"f": None, "V": energy(grid), "L": -1, "states": [*grid.flat], "params": {kappa: 1}}
    return system, np.random.default_rng(0).uniform(-1, 1, grid.size)


class AllenCahnRing:
    """u' = WIDTH^2 u'' + u - u^3 at n points."""

    def __init__(self, n: int):
        self.n, self.kappa, x = n, (WIDTH * n) ** 2, 2 * np.pi * np.arange(n) / n
        self.start = 0.5 * np.sin(3 * x) + 0.3 * np.cos(7 * x) + 0.1
        shift = scipy.sparse.eye_array(n, k=1) + scipy.sparse.eye_array(n, k=1 - n)
        self.identity = scipy.sparse.eye_array(n, format="csc")
        self.diffusion = (self.kappa * (shift + shift.T - 2 * self.identity)).tocsc()

    def system(self) -> dict[str, Any]:
        u = sp.symbols(f"u:{self.n}")
        wells = [(value**2 - 1) ** 2 / 4 for value in u]
        jumps = [self.kappa * (u[i] - u[i - 1]) ** 2 / 2 for i in range(self.n)]
        return {"f": None, "V": sp.Add(*wells, *jumps), "L": -1, "states": u}

    def rhs(self, t: float, u: np.ndarray) -> np.ndarray:
        return self.diffusion @ u + u - u * u * u

    def jacobian(self, t: float, u: np.ndarray) -> Any:
        return self.diffusion + scipy.sparse.diags_array(1 - 3 * u * u, format="csc")

    def avf_stepper(self, h: float) -> Any:
        """Newton's method with `splu`. Only the diagonal of its matrix is rewritten."""
        matrix = (self.identity - 0.5 * h * self.diffusion).tocsc()
        diagonal = np.flatnonzero(matrix.indices == matrix.tocoo().col)
        fixed = matrix.data[diagonal]

        def step(y: np.ndarray) -> np.ndarray:
            z = y.copy()
            while True:
                wells = 0.25 * (y + z) * (y * y + z * z - 2)
                residual = z - y - h * (0.5 * (self.diffusion @ (y + z)) - wells)
                matrix.data[diagonal] = fixed + 0.25 * h * (y * y + 2 * y * z + 3 * z * z - 2)
                update = splu(matrix).solve(residual)
                z -= update
                if np.abs(update).max() ** 2 < EPS:  # the error that is left is its square
                    return z

        return step
