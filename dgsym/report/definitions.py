"""The general formulas that a typeset derivation quotes.

`@g`, `@h` and `@t` stand for its own letters, and `@s` for collocation's number of stages.
"""

GRADIENTS = {
    "itoh-abe": "Its components are the divided differences of $V$ as the states move from "
    r"$\mathbf{y}$ to $\mathbf{z}$, one at a time.",
    "symmetric-itoh-abe": r"It is the mean of the Itoh-Abe gradients from $\mathbf{y}$ to "
    r"$\mathbf{z}$ and from $\mathbf{z}$ to $\mathbf{y}$.",
    "gonzalez": r"It is $\nabla V$ at the midpoint, plus the multiple of $\mathbf{z} - \mathbf{y}$ "
    "that makes the first identity exact.",
    "avf": r"It is the mean of $\nabla V$ on the segment from $\mathbf{y}$ to $\mathbf{z}$. Where "
    r"quadrature is inexact, a correction in each entry restores the first identity.",
}
IDENTITIES = (
    r"$\mathbf{@g} \cdot (\mathbf{z} - \mathbf{y}) = V(\mathbf{z}) - V(\mathbf{y})$ and "
    r"$\mathbf{@g}(\mathbf{y}, \mathbf{y}) = \nabla V(\mathbf{y})$"
)
BRACKETS = (
    r"Square brackets are divided differences, evaluated without cancellation: "
    r"$\varphi[a, b] = (\varphi(b) - \varphi(a))/(b - a)$, with $\varphi[a, a] = \varphi'(a)$."
)
SECOND_BRACKETS = (
    r"With three points, $\varphi[a, b, c] = (\varphi[b, c] - \varphi[a, b])/(c - a)$. So "
    r"$\varphi[a, b, b]$ is the derivative of $\varphi[a, b]$ in $b$, and "
    r"$\varphi[a, a, a] = \varphi''(a)/2$."
)
STEP = r"\mathbf{F} &= \mathbf{z} - \mathbf{y} - @h\,\tilde{L}\,\mathbf{@g} = \mathbf{0}"
FORCED_STEP = (
    r"\mathbf{F} &= \mathbf{z} - \mathbf{y} - @h \left(\tilde{L}\,\mathbf{@g} + "
    r"\mathbf{u}\!\left(@t + \tfrac{@h}{2}, \tfrac{\mathbf{y} + \mathbf{z}}{2}\right)\right) "
    r"= \mathbf{0}"
)
SUBSTEP = (
    r"Below, a substep has the size $@h$, and goes from $\mathbf{y}$ to $\mathbf{z}$. With its own "
    r"part $\tilde{L}$ of the matrix, and the discrete gradient $\mathbf{@g}$, it solves"
)
LOCAL_ERROR = r"$\mathbf{y}(@t + @h) - \mathbf{z} = C_{\mathrm{GD}}\,@h^2 + O(@h^3)$"
PATH = (
    r"Let $P_0, P_1, \ldots$ be the orthonormal Legendre polynomials on $[0, 1]$, and $c_i$, $b_i$ "
    r"the nodes and weights of Gauss quadrature with $s = @s$ points. A step of size $@h$ solves "
    r"for the modes $\mathbf{k}_0, \ldots, \mathbf{k}_{s-1}$ of a path from $\mathbf{y}$ to "
    r"$\mathbf{z} = \mathbf{y} + \mathbf{k}_0$:"
)
COLLOCATION = [
    r"\mathbf{Y}(\sigma) &= \mathbf{y} + \sum_{j=0}^{s-1} \mathbf{k}_j \int_0^\sigma P_j(x)\,dx",
    r"\mathbf{G}(\sigma) &= \sum_{j=0}^{s-1} P_j(\sigma) "
    r"\int_0^1 P_j(x)\,\nabla V(\mathbf{Y}(x))\,dx",
]
MODES = r"\mathbf{k}_j &= @h \sum_{i=1}^{s} b_i\,P_j(c_i)\,L(\mathbf{Y}(c_i))\,\mathbf{G}(c_i)"
FORCED_MODES = (
    r"\mathbf{k}_j &= @h \sum_{i=1}^{s} b_i\,P_j(c_i) \left(L(\mathbf{Y}(c_i))\,\mathbf{G}(c_i) + "
    r"\mathbf{u}(@t + c_i @h, \mathbf{Y}(c_i))\right)"
)
CORRECTION = "; a correction, weighted by each entry's size, makes the change of $V$ exact"
DAMPED_CORRECTION = f"{CORRECTION}, if it would be more"
MECHANICAL = (
    r"Here $L = E^{-1} S E^{-\top}$, where $E$ is the derivative of the coordinates and momenta in "
    r"the states, and $S$ is the canonical matrix less any damping."
)
CONSTRAINED = (
    r"At each node, $\mathbf{G}$ gains the multiples of the constraints' gradients, corrected in "
    "the same way, with which the path is tangent to them."
)
CHANGE = r"V(\mathbf{z}) - V(\mathbf{y}) &= @h\,\mathbf{@g}^{\top} \tilde{L}\,\mathbf{@g}"
STAGE_CHANGE = (
    r"V(\mathbf{z}) - V(\mathbf{y}) &= @h \sum_{i=1}^{s} b_i\,\mathbf{G}(c_i)^{\top} "
    r"L(\mathbf{Y}(c_i))\,\mathbf{G}(c_i)"
)
WORK = r" + @h\,\mathbf{@g} \cdot \mathbf{u}"
STAGE_WORK = r" + @h \sum_{i=1}^{s} b_i\,\mathbf{G}(c_i) \cdot \mathbf{u}"
