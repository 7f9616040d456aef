"""What the large benchmarks share: systems, their numpy forms, and ways to measure."""

import math
import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
import sympy as sp
from scipy.sparse.linalg import splu

from examples.large.allen_cahn import energy, kappa
from examples.large.fput import beta, chain

EPS = np.finfo(float).eps
WIDTH = 0.01  # of an interface, on a ring of length 1


def fresh_processes(count: int) -> ProcessPoolExecutor:
    """A new one for each task. One that was spawned from this would inherit its peak of memory."""
    context = multiprocessing.get_context("forkserver")
    return ProcessPoolExecutor(count, context, max_tasks_per_child=1)


def peak_memory() -> float:
    """Of this process, in MiB."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def fput(n: int) -> tuple[dict[str, Any], np.ndarray]:
    """The arguments of `derive` for a chain with n states, and a start."""
    states, V, L = chain(n // 2)
    start = np.random.default_rng(0).uniform(-0.5, 0.5, n)
    return {"f": None, "V": V, "L": L, "states": states, "params": {beta: 1}}, start


def allen_cahn_grid(n: int) -> tuple[dict[str, Any], np.ndarray]:
    grid = PhaseField((round(n**0.5),) * 2, conserved=False)
    return grid.system(), grid.start


class PhaseField:
    """Cahn-Hilliard if `conserved`, or else Allen-Cahn, on a periodic grid and from faint noise."""

    def __init__(self, shape: tuple[int, ...], conserved: bool):
        self.shape, self.n = shape, math.prod(shape)
        self.name = (
            f"{'Cahn–Hilliard' if conserved else 'Allen–Cahn'} {shape[0]}{'²³'[len(shape) - 2]}"
        )
        self.start = np.random.default_rng(0).uniform(-0.1, 0.1, self.n)
        laplacian = scipy.sparse.csr_array((1, 1))
        for n in reversed(shape):
            ring = scipy.sparse.diags_array(
                [1.0, 1, -2, 1, 1], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n)
            )
            laplacian = scipy.sparse.kronsum(laplacian, ring, "csr")
        self.laplacian, self.conserved = laplacian, conserved

    def system(self) -> dict[str, Any]:
        grid = sp.symarray("u", self.shape)
        L = self.laplacian if self.conserved else -1
        return {"f": None, "V": energy(grid), "L": L, "states": [*grid.flat], "params": {kappa: 1}}

    def rhs(self, t: float, u: np.ndarray) -> np.ndarray:
        force = self.laplacian @ u + u - u * u * u
        return -(self.laplacian @ force) if self.conserved else force

    def jacobian(self, t: float, u: np.ndarray) -> Any:
        rates = self.laplacian + scipy.sparse.diags_array(1 - 3 * u * u)
        return (-(self.laplacian @ rates) if self.conserved else rates).tocsc()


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
