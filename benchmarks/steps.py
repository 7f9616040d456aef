"""The cost of one Duffing step: against classical RK4, and in an ensemble."""

import heyoka
import numba
import numpy as np

from benchmarks.solvers import taylor_system
from benchmarks.timing import best_times, marked, write_table
from tests.published import stepper_of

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
    start = np.array([0.3, 0.0])
    taylor = heyoka.taylor_adaptive(taylor_system("duffing"), start, tol=1e-6, fast_math=True)

    def taylor_call() -> np.ndarray:
        taylor.time, taylor.state[:] = 0.0, start
        taylor.propagate_until(H)
        return taylor.state

    seconds = best_times(
        {
            "rk4": lambda: rk4(0.3, 0.0, A, B, H, STEPS),
            "solve": lambda: stepper.solve(span, [0.3, 0.0], h=H),
            "end": lambda: stepper.solve(span, [0.3, 0.0], h=H, t_eval=span[1:]),
            "call": lambda: stepper.solve((0.0, H), start, h=H),
            "heyoka": taylor_call,
            1: lambda: stepper.solve_batch(span, y0, h=H, threads=1),
            2: lambda: stepper.solve_batch(span, y0, h=H, threads=2),
        },
        rounds=40,
    )
    classical, kept, scalar = (1e9 * seconds[key] / STEPS for key in ("rk4", "solve", "end"))
    one, two = (1e9 * seconds[threads] / STEPS / MEMBERS for threads in (1, 2))
    slower, lanes = "at most 2 times RK4", "8 times faster than `solve`"
    threads = "1.7 times faster than one"
    call = marked(seconds["call"] / seconds["heyoka"], 2.5)
    write_table(
        "steps",
        ["Duffing step, h = 0.01", "ns", "Ratio", "Target"],
        [
            ["RK4 written in numba, the end alone", f"{classical:.1f}", "", ""],
            ["`solve`, all steps kept", f"{kept:.1f}", marked(kept / classical, 2), slower],
            ["`solve`, the end alone", f"{scalar:.1f}", marked(scalar / classical, 2), slower],
            ["`solve_batch`, one thread", f"{one:.1f}", marked(scalar / one, 8, False), lanes],
            ["`solve_batch`, two threads", f"{two:.1f}", marked(one / two, 1.7, False), threads],
            ["A whole call of `solve` for one step", f"{1e9 * seconds['call']:.0f}", call, "2.5"],
        ],
    )


if __name__ == "__main__":
    main()
