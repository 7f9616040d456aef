"""The cost of one Duffing step: against classical RK4, and in an ensemble."""

import numba
import numpy as np

from benchmarks.timing import best_times, write_table
from tests.support import stepper_of

H, STEPS, MEMBERS = 0.01, 10_000, 2048
A, B = 0.1, 100.0


@numba.njit(fastmath={"contract"}, error_model="numpy")
def rk4(q, p, a, b, h, steps):
    def force(q, p):
        return q - b * q * q * q - a * p

    for _ in range(steps):
        u1, f1 = p, force(q, p)
        u2 = p + 0.5 * h * f1
        f2 = force(q + 0.5 * h * u1, u2)
        u3 = p + 0.5 * h * f2
        f3 = force(q + 0.5 * h * u2, u3)
        u4 = p + h * f3
        f4 = force(q + h * u3, u4)
        q += h / 6.0 * (u1 + 2.0 * (u2 + u3) + u4)
        p += h / 6.0 * (f1 + 2.0 * (f2 + f3) + f4)
    return q, p


def main() -> None:
    stepper, span = stepper_of("duffing"), (0.0, H * STEPS)
    y0 = [0.3, 0.0] + np.random.default_rng(0).uniform(-0.02, 0.02, (MEMBERS, 2))
    seconds = best_times(
        {
            "rk4": lambda: rk4(0.3, 0.0, A, B, H, STEPS),
            "solve": lambda: stepper.solve(span, [0.3, 0.0], h=H),
            "end": lambda: stepper.solve(span, [0.3, 0.0], h=H, t_eval=span[1:]),
            1: lambda: stepper.solve_batch(span, y0, h=H, threads=1),
            2: lambda: stepper.solve_batch(span, y0, h=H, threads=2),
        },
        rounds=40,
    )
    classical, kept, scalar = (1e9 * seconds[key] / STEPS for key in ("rk4", "solve", "end"))
    one, two = (1e9 * seconds[threads] / STEPS / MEMBERS for threads in (1, 2))
    write_table(
        "steps",
        ["Duffing step, h = 0.01", "ns", "Ratio", "Target"],
        [
            ["RK4 written in numba, the end alone", f"{classical:.1f}", "", ""],
            ["`solve`, all steps kept", f"{kept:.1f}", f"{kept / classical:.2f}× RK4", "≤ 2.2"],
            ["`solve`, the end alone", f"{scalar:.1f}", f"{scalar / classical:.2f}× RK4", "≤ 2.2"],
            ["`solve_batch`, one thread", f"{one:.2f}", f"{scalar / one:.1f}× faster", "≥ 8"],
            ["`solve_batch`, two threads", f"{two:.2f}", f"{one / two:.2f}× more", "≥ 1.7"],
        ],
    )


if __name__ == "__main__":
    main()
