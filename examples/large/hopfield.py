"""A Hopfield network in Abe's form recalls one of its stored patterns from a noisy cue.

V is linear in each state and L is diagonal, so the step is explicit.
Try it: dgsym-codegen examples/large/hopfield.py --run
"""

import numpy as np
import sympy as sp

n, random = 200, np.random.default_rng(0)
patterns = random.choice([-1, 1], (5, n))
weights = patterns.T @ patterns / n

states = s = sp.symbols(f"s:{n}")
f = None  # L grad V
V = sp.Add(*(-weights[i, j] * s[i] * s[j] for i in range(n) for j in range(i)))
L = sp.SparseMatrix(n, n, {(i, i): s[i] ** 2 - 1 for i in range(n)})

y0 = 0.1 * patterns[0] + random.uniform(-0.3, 0.3, n)
t_span = (0, 10)
h = 0.1
