"""The weights with which a symmetric step of order 2 is composed into one of a higher order.

They are those of the manual of GeometricIntegrators.jl, docs/src/integrators/splitting.md, which
cites Hairer, Lubich and Wanner, Geometric Numerical Integration, section V.3.2. The five of order 4
are Suzuki's, and the nine of order 6 are Kahan and Li's.
"""

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_KAHAN_LI = (
    0.39216144400731413927925056,
    0.33259913678935943859974864,
    -0.70624617255763935980996482,
    0.08221359629355080023149045,
)

# By order. Every partial sum lies in [0, 1], so no substep sees a time outside its step.
WEIGHTS: dict[int, tuple[float, ...]] = {
    2: (1.0,),
    4: (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI),
    6: (*_KAHAN_LI, 0.79854399093482996339895035, *reversed(_KAHAN_LI)),
}


def sweep_weights(order: int) -> list[float]:
    """The step of order 2 is a sweep over the substeps and a sweep back, each for half of it."""
    return [0.5 * weight for weight in WEIGHTS[order] for _ in range(2)]
