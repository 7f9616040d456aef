"""A step of a ring of spins, block by block, against the same sweep written in numba."""

import numba
import numpy as np

import dgsym
from benchmarks.timing import best_times, marked, write_table
from tests.spins import random_spins, spin_ring

H, STEPS = 0.05, 100
J, B = 1.0, 0.3


@numba.njit(fastmath={"contract"}, error_model="numpy", inline="always")
def _turn(s, i, left, right, h):
    """The midpoint rule turns a spin about its neighbours' field, by Cayley's formula."""
    a = 0.5 * h * J * (s[left, 0] + s[right, 0])
    b = 0.5 * h * J * (s[left, 1] + s[right, 1])
    c = 0.5 * h * (J * (s[left, 2] + s[right, 2]) + B)
    x, y, z = s[i, 0], s[i, 1], s[i, 2]
    u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
    scale = 2.0 / (1.0 + a * a + b * b + c * c)
    s[i, 0] = x + scale * (u + b * w - c * v)
    s[i, 1] = y + scale * (v + c * u - a * w)
    s[i, 2] = z + scale * (w + a * v - b * u)


@numba.njit(fastmath={"contract"}, error_model="numpy")
def sweeps(y0, h, steps):
    s, last = y0.copy().reshape(-1, 3), len(y0) // 3 - 1
    for _ in range(steps):
        for i in range(last + 1):
            _turn(s, i, i - 1 if i else last, i + 1 if i < last else 0, 0.5 * h)
        for i in range(last, -1, -1):
            _turn(s, i, i - 1 if i else last, i + 1 if i < last else 0, 0.5 * h)
    return s.ravel()


def _works(count: int) -> dict:
    stepper = dgsym.derive(**spin_ring(count), splitting="blocks").compile()
    y0, end = random_spins(count), H * STEPS
    works = {
        ("numba", count): lambda: sweeps(y0, H, STEPS),
        ("dgsym", count): lambda: stepper.solve((0, end), y0, h=H, t_eval=[end]).y[:, -1],
    }
    np.testing.assert_allclose(*(work() for work in works.values()), atol=1e-9)
    return works


def main(spins: int = 10_000) -> None:
    few = spins // 10
    seconds = best_times(_works(few) | _works(spins), rounds=15)
    ours, theirs = (
        {k: seconds[name, k] / STEPS for k in (few, spins)} for name in ("dgsym", "numba")
    )
    write_table(
        "splitting",
        [
            "Spins",
            "A step, µs",
            "In numba, µs",
            "÷ numba (target 3)",
            "÷ a tenth of them (target 12)",
        ],
        [
            [
                f"{k:,}",
                f"{1e6 * ours[k]:.1f}",
                f"{1e6 * theirs[k]:.1f}",
                marked(ours[k] / theirs[k], 3),
                marked(ours[k] / ours[few], 12) if k == spins else "",
            ]
            for k in (few, spins)
        ],
    )


if __name__ == "__main__":
    main()
