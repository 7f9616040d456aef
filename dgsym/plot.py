"""Plots of a run, with matplotlib. Each function draws on `ax`, or on a new figure, and returns it.

A `solution` is a result of `solve`, `solve_batch`, `sweep` or SciPy's `solve_ivp`. A `stepper` is a
Stepper or an imported stepper module. Other keywords, such as `label` and `color`, style the line.
The events that a solution holds are marked.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D
    from matplotlib.ticker import LogLocator, NullFormatter
except ImportError as error:
    raise ImportError(
        "dgsym.plot needs matplotlib. Install it with: pip install matplotlib", name="matplotlib"
    ) from error

from dgsym.adapters.any_stepper import module_of
from dgsym.plot_input import (
    Array,
    Curves,
    label,
    largest,
    numbers,
    read_curves,
    values_of_V,
)

__all__ = ["convergence", "lyapunov", "phase_portrait", "trajectory"]

_ROUNDING = 256 * np.finfo(float).eps
_LONGEST_LEGEND, _LONGEST_INNER_LEGEND = 12, 6
_GRID = 160
_RISES, _EVENTS = "$V$ rises", "events"


def trajectory(solution: Any, states: Any = None, *, ax: Axes | None = None, **style: Any) -> Axes:
    """States against time: all of them, or `states`, by name, symbol or position."""
    curves = read_curves(solution)
    rows = range(len(curves.names)) if states is None else curves.rows(states)
    ax, run = _axes(ax), style.pop("label", None)
    colors = len(plt.rcParams["axes.prop_cycle"])
    for k, row in enumerate(rows):
        dashes = {"linestyle": "--"} if colors <= k and len(rows) <= _LONGEST_LEGEND else {}
        if len(rows) == 1:
            ax.set_ylabel(label(curves.names[row]))
            text = run
        elif len(rows) <= _LONGEST_LEGEND:
            text = label(curves.names[row]) + (f", {run}" if run else "")
        else:
            text = run if k == 0 else None
        _draw(ax, curves.t, curves.y[:, row], style, label=text, **dashes)
    _mark_events(ax, curves.t_events[:, None], curves.y_events[:, list(rows)])
    ax.set_xlabel("$t$")
    return _with_legend(ax)


def lyapunov(
    solution: Any,
    stepper: Any = None,
    *,
    params: Any = None,
    inputs: Any = None,
    tolerance: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """V against time, with a mark wherever it rose by more than `tolerance`.

    `stepper`, `params` and `inputs` supply V for another solver's result. The default tolerance is
    the rounding of V. Work is not counted as a rise. Ticks along the time axis mark events.
    """
    curves = read_curves(solution, stepper, params, inputs)
    if curves.V is None:
        raise ValueError("solution holds no V. Pass the stepper too: lyapunov(solution, stepper).")
    # Two samples at one time, as at a reset, keep their order along the run.
    along = np.arange(len(curves.t))[:: 1 if curves.t[0] <= curves.t[-1] else -1]
    forwards = along[np.argsort(curves.t[along], kind="stable")]
    work = getattr(solution, "work", np.zeros(len(curves.t)))
    t, V, work = curves.t[forwards], curves.V[:, forwards], work[..., forwards]
    if tolerance is None:
        # V's terms may cancel. Where the run itself found no rise, allow for terms of size 1.
        terms = 1.0 if getattr(solution, "first_rise", 0.0) is None else 0.0
        tolerance = _ROUNDING * max(largest(curves.V[:, 0]), terms)
        tolerance += _ROUNDING * (np.abs(V[:, :-1]) + np.abs(work[..., 1:]))
    with np.errstate(invalid="ignore"):
        members, before = np.nonzero(np.diff(V - work) > tolerance)
    ax = _axes(ax)
    _draw(ax, t, V, style)
    if len(before):
        text = None if _RISES in ax.get_legend_handles_labels()[1] else _RISES
        points, area = (t[before + 1], V[members, before + 1]), 12 if len(before) < 100 else 4
        ax.scatter(*points, area, "tab:red", lw=0, zorder=3, label=text)
    on_axis = ax.get_xaxis_transform()
    _mark_events(ax, curves.t_events, np.full(1, 0.02), marker="|", transform=on_axis)
    ax.set(xlabel="$t$", ylabel="$V$")
    return _with_legend(ax)


def phase_portrait(
    solution: Any,
    stepper: Any = None,
    *,
    states: Any = None,
    params: Any = None,
    inputs: Any = None,
    levels: Any = 12,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """One state against another, over the level curves of V if `stepper` is given.

    `states` is the pair to draw, the first two by default; for the level curves, any others keep
    their last values, as does time. `levels` is a count or the values of V. A dot marks the start.
    """
    curves = read_curves(solution, stepper, params, inputs)
    rows = curves.rows(range(min(2, len(curves.names))) if states is None else states)
    if len(rows) != 2 or rows[0] == rows[1]:
        raise ValueError("A phase portrait needs two different states. For one, use trajectory.")
    ax = _axes(ax)
    across, up = curves.y[:, rows[0]], curves.y[:, rows[1]]
    line = _draw(ax, across, up, style, linewidth=1.0)
    ax.scatter(across[:, 0], up[:, 0], 16, color=line.get_color(), lw=0, zorder=3)
    _mark_events(ax, curves.y_events[:, rows[0]], curves.y_events[:, rows[1]])
    if stepper is not None:
        V = partial(values_of_V, module_of(stepper), params=params, inputs=inputs)
        _level_curves(ax, curves, rows, V, levels)
    ax.set(xlabel=label(curves.names[rows[0]]), ylabel=label(curves.names[rows[1]]))
    return _with_legend(ax)


def convergence(
    stepper: Any,
    t_span: Any,
    y0: Any,
    h: Any,
    *,
    exact: Any = None,
    params: Any = None,
    inputs: Any = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The largest error at the end of `t_span` against each step size in `h`, and the fitted order.

    `exact` is the true end state, or a function of t that gives it. By default a run with a much
    smaller step stands for it. Errors at the level of rounding are left out of the fit.
    """
    module = module_of(stepper)
    sizes = np.unique(np.abs(numbers(h, "h")))
    if len(sizes) < 2:
        raise ValueError("h must hold at least two step sizes, such as [0.1, 0.05, 0.025].")

    options = {"params": params} | ({} if inputs is None else {"inputs": inputs})

    def end_state(size: float) -> Array:
        run = module.solve(t_span, y0, h=size, t_eval=np.ravel(t_span)[-1:], **options)
        if getattr(run, "ending", "end") != "end":
            raise ValueError("A run ended before t_span does. Shorten t_span.")
        return run.y[:, -1]

    ends = np.array([end_state(size) for size in sizes])
    if exact is None:
        exact = end_state(sizes[0] / 2 ** math.ceil(8 / module.ORDER))
    exact = numbers(exact(t_span[1]) if callable(exact) else exact, "exact")
    if len(exact) != len(module.STATES):
        raise ValueError(
            f"exact has shape {exact.shape}, but the system has {len(module.STATES)} states."
        )
    errors = np.abs(ends - exact).max(axis=1)
    fitted, text = errors > _ROUNDING * largest(exact), "at rounding"
    if np.count_nonzero(fitted) >= 2:
        text = f"fitted order {np.polyfit(np.log(sizes[fitted]), np.log(errors[fitted]), 1)[0]:.2f}"
    ax, run = _axes(ax), style.pop("label", None)
    shown, text = np.where(errors > 0.0, errors, np.nan)[None], f"{run}: {text}" if run else text
    ax.set(xscale="log", yscale="log", xlabel="$h$", ylabel=f"error at $t = {float(t_span[1]):g}$")
    _draw(ax, sizes, shown, style, marker="o", markersize=4, label=text)
    if sizes[-1] < 100 * sizes[0]:  # matplotlib's own labels would collide
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    return _with_legend(ax)


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _draw(ax: Axes, x: Array, y: Array, style: dict[str, Any], **defaults: Any) -> Line2D:
    """The rows of `y` as one line with gaps, so that an ensemble has one colour and one label."""
    if y.shape[1] == 1:
        defaults |= {"marker": "o"}
    elif len(y) > 1:
        defaults |= {"linewidth": 0.6}
    gap = np.full((len(y), 1), np.nan)
    points = (np.hstack([part, gap]).ravel()[:-1] for part in np.broadcast_arrays(x, y))
    return ax.plot(*points, **defaults | normalize_kwargs(style, Line2D))[0]


def _mark_events(ax: Axes, x: Array, y: Array, **style: Any) -> None:
    x, y = (part.ravel() for part in np.broadcast_arrays(x, y))
    if len(x):
        text = None if _EVENTS in ax.get_legend_handles_labels()[1] else _EVENTS
        # Rings hide no part of a curve; the many points of a Poincaré section need dots.
        marker = style.setdefault("marker", "o" if len(x) < 200 else ".")
        style["markersize"] = 1 if marker == "." else 5
        ax.plot(x, y, ls="", color="black", fillstyle="none", zorder=4, label=text, **style)


def _level_curves(
    ax: Axes, curves: Curves, rows: list[int], V_at: Callable[..., Array | None], levels: Any
) -> None:
    across, up = np.linspace(*ax.get_xlim(), _GRID), np.linspace(*ax.get_ylim(), _GRID)
    last = np.flatnonzero(np.isfinite(curves.y[0]).all(axis=0))[-1:]
    points, V = np.resize(curves.y[0][:, last].T, (_GRID, len(curves.names))).T, []
    points[rows[0]] = across
    for height in up:
        points[rows[1]] = height
        V.append(V_at(points, curves.t[last[0] if len(last) else 0]))
    if V[0] is None:
        return
    values = np.ma.masked_invalid(np.array(V, float))
    if not values.count() or values.min() == values.max():
        return
    if np.ndim(levels) == 0:  # equal areas between the curves, however steep V is
        levels = np.quantile(values.compressed(), np.linspace(0, 1, levels + 2)[1:-1])
    levels = np.unique(levels)
    ax.contour(across, up, values, levels, colors="0.78", linewidths=0.6, linestyles="-", zorder=1)


def _with_legend(ax: Axes) -> Axes:
    count = len(ax.get_legend_handles_labels()[1])
    if count > _LONGEST_INNER_LEGEND:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    elif count:
        ax.legend(loc="best")
    return ax
