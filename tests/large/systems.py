"""Systems just large enough to be looped, that between them use every path of the looped code."""

import numpy as np
import scipy.sparse
import sympy as sp

N = 18
x = sp.symbols(f"x:{N}")
a, t = sp.symbols("a t")
_WEIGHTS = np.random.default_rng(5).uniform(-1, 1, (N, N)).round(3)
_SHIFT = scipy.sparse.eye_array(N, k=1) + scipy.sparse.eye_array(N, k=1 - N)
_RING = sum((x[i] ** 2 - 1) ** 2 / 4 + a * (x[i] - x[i - 1]) ** 2 / 2 for i in range(N))
_SKEW_AND_DAMPED = _SHIFT - _SHIFT.T - 0.25 * scipy.sparse.eye_array(N)


def ring():
    return {"V": _RING, "L": -1}


def conserving_ring():
    return {"V": _RING, "L": _SHIFT + _SHIFT.T - 2 * scipy.sparse.eye_array(N)}


def chain():
    """Positions, and then momenta."""
    q, p = x[: N // 2], x[N // 2 :]
    springs = (q[i] - q[i - 1] for i in range(len(q)))
    V = sum(m**2 / 2 for m in p) + sum(r**2 / 2 + a * r**4 / 4 for r in springs)
    return {"V": V, "L": scipy.sparse.kron([[0, 1], [-1, 0]], scipy.sparse.eye_array(len(q)))}


def network():
    """Dense, multilinear, with a state-dependent diagonal L."""
    V = sum(x[i] * sum(_WEIGHTS[i, j] * x[j] for j in range(i)) for i in range(N))
    return {"V": a * V, "L": sp.diag(*(s**2 - 1 for s in x))}


def driven():
    """Not polynomial, a parameter for each site, L and forcing that vary, and terms of one."""
    k, entries = sp.symbols(f"k:{N}"), {}
    for i in range(N):
        j = (i + 1) % N
        entries |= {(i, j): 1 + x[i] * x[j], (j, i): -1 - x[i] * x[j], (i, i): -a * x[j] ** 2}
    V = sum(x[i] ** 2 / 2 - k[i] * sp.cos(x[i] - x[(i + 5) % N]) for i in range(0, N - 4))
    return {
        "V": V + sp.exp(x[3] * x[16]) + x[17] ** 4 + sp.Max(x[15], 0) ** 2,
        "L": sp.SparseMatrix(N, N, entries),
        "forcing": [sp.sin(t + x[i - 2]) / (i + 1) if i % 3 else 0 for i in range(N)],
        "time": t,
        "params": {k[i]: 0.1 * i for i in range(N - 4)},
    }


def mean_field():
    return {"V": _RING + (sum(x) - a) ** 2 / 3, "L": -1}


def quadratic_sums():
    """Sums that overlap, and that are coupled to each other."""
    first, second = (sum(_WEIGHTS[k, i] * x[i] for i in range(k, 14 + k)) for k in (0, 3))
    V = first**2 + a * first * second + second**2 + sum(s**2 for s in x)
    return {"V": V, "L": _SKEW_AND_DAMPED}


def polynomial_sums():
    links = sum(x[i] * x[i - 1] for i in range(1, 15))
    return {"V": _RING + (links - 1) ** 2 / 8 + x[17] * sum(x[:14]) ** 2 / 9, "L": _SKEW_AND_DAMPED}


def functions_of_sums():
    rows = (sum(_WEIGHTS[k, i] * x[i] for i in range(k, 13 + k)) for k in range(3))
    V = sp.sqrt(1 + sum(s**2 for s in x[:16]) + sum(x[1:15]) ** 2) + sum(map(sp.cos, rows))
    return {"V": V + a * x[17] ** 2, "L": -1}


def pushed_by_sums():
    """Long sums in L and in the forcing."""
    L = sp.SparseMatrix(N, N, {(0, 0): -sum(s**2 for s in x), (1, 2): a, (2, 1): -a})
    forcing = [sum(x) ** 2 / 50, *(sum(map(sp.tanh, x)) / 9 - s for s in x[1:])]
    return {"V": x[0] ** 2 + x[1] * x[2], "L": L, "forcing": forcing}


def arguments(system):
    """The arguments of `derive`."""
    given = system()
    return given | {"f": None, "states": x, "params": {a: 0.7} | given.get("params", {})}


def start(n=N):
    return np.random.default_rng(1).uniform(-0.9, 0.9, n)
