"""What `derive` makes of events, inputs, time in V and L, and `stiff`."""

import pickle

import pytest
import sympy as sp

from dgsym import DerivationError, Event, derive
from dgsym.graph.nodes import Kind, var

q, p, t, s, e, level = sp.symbols("q p t s e level")
U = sp.Function("u")
u, w, Q, P = U(t), *(sp.Function(name)(t) for name in "wQP")
SKEW, ENERGY = [[0, 1], [-1, 0]], (q**2 + p**2) / 2


def oscillator(**options):
    return derive([p, -q], ENERGY, SKEW, **options)


def system_of(method):
    return method._derivation.scheme.system


def test_events_become_triggers_and_survive_a_pickle():
    floor = Event(q - level, direction=-2.5, terminal=3, reset={"p": -e * p + u})
    method = oscillator(events=[floor, p, Event(t - 1, terminal=True)], params={level: None})
    for system in map(system_of, (method, pickle.loads(pickle.dumps(method)))):
        first, second, third = system.events
        write = system.symbols.expression
        assert (system.symbols.params, system.symbols.inputs) == ((e, level), (u,))
        assert (write(first.expression), first.direction, first.terminal) == (q - level, -1, 3)
        assert {i: write(new) for i, new in first.reset.items()} == {1: u - e * p}
        assert (second.expression, second.direction, second.terminal) == (system.y[1], 0, 0)
        assert (write(third.expression), third.terminal, system.symbols.time) == (t - 1, 1, t)


@pytest.mark.parametrize("events", [q, Event(q), (q,), sp.Matrix([q])])
def test_one_event_needs_no_list(events):
    assert [e.expression for e in system_of(oscillator(events=events)).events] == [var(Kind.STATE)]


def test_an_event_is_an_immutable_value():
    reset = {p: -p}
    event = Event(q, direction=1, reset=reset)
    reset[q] = 0
    assert {pickle.loads(pickle.dumps(event))} == {Event(q, direction=1, reset={p: -p})}
    with pytest.raises(AttributeError):
        event.direction = 0
    with pytest.raises(TypeError):
        event.reset[q] = 0


def test_a_parameter_of_an_event_is_not_taken_for_the_step_size():
    h = sp.Symbol("h")
    method = oscillator(events=q - h, params={h: 1}, L_tilde=lambda y, z, h: SKEW)
    assert dict(method.params) == {h: 1} and method.h.name != "h"


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda: sp.Symbol("qq") - 1, "unknown symbol qq. Did you mean 'q'"),
        (lambda: t - 1, "unknown symbol t.*time=t"),
        (lambda: Event(q, reset={p: t}), "event depends on t.*time=t"),
        (lambda: Event(q, reset={e: 1}), "resets e, which is no state"),
        (lambda: Event(q, reset={p: 1, "p": 2}), "resets p twice"),
        (lambda: Event(q, reset=[p]), "dict from states"),
        (lambda: q > 1, "condition.*such as q - 1"),
        (lambda: [q == 1], "condition"),
        (lambda: [lambda t, y: y[0]], "function.*scipy_solver"),
        (lambda: "q", "strings are not parsed"),
        (lambda: 1, "constant"),
        (lambda: Event(q, direction="up"), "direction is 'up'"),
        (lambda: Event(q, direction=float("nan")), "direction is nan"),
        (lambda: Event(q, terminal=-1), "terminal is -1"),
        (lambda: Event(q, terminal=1.5), "terminal is 1.5"),
    ],
)
def test_a_bad_event(events, message):
    with pytest.raises(DerivationError, match=message):
        oscillator(events=events())


def test_an_event_of_parameters_alone():
    with pytest.raises(DerivationError, match="constant during a run"):
        oscillator(events=level - 1, params={level: 2})


@pytest.mark.parametrize("time", [None, t])
@pytest.mark.parametrize(("x", "v"), [(q, p), (Q, P)])
def test_inputs_are_found_wherever_they_stand(x, v, time):
    V, L = (v**2 + (x - u) ** 2) / 2, [[0, 1], [-1, -(w**2)]]
    method = derive([v, u - x - w**2 * v + sp.sin(t)], V, L, forcing=[0, sp.sin(t)], time=time)
    symbols = system_of(method).symbols
    assert (symbols.states, symbols.params, symbols.inputs) == ((x, v), (), (u, w))
    assert (symbols.time, symbols.names[w], symbols.nodes[w]) == (t, "w", var(Kind.TIME, 2))


@pytest.mark.parametrize(
    ("push", "options", "message"),
    [
        (U(t - 1), {}, "shift its samples"),
        (U(q), {}, r"u\(q\) is an undefined function"),
        (U(s), {"time": t}, "function of the time t alone"),
        (U(s) * s, {}, "pass time=s"),
        (u + U(s), {}, "two arguments"),
        (w + U(s), {}, "functions of both"),
        (u.diff(t), {}, "derivative of an input"),
        (u, {"params": {"u": 1}}, "is an input.*inputs="),
        (u * t, {"params": {t: 1}}, "undefined function"),
    ],
)
def test_a_bad_input(push, options, message):
    with pytest.raises(DerivationError, match=message):
        derive(None, ENERGY, SKEW, states=[q, p], forcing=[0, push], **options)


@pytest.mark.parametrize("L", [SKEW, None])
@pytest.mark.parametrize("push", [u, sp.cos(t)])
def test_a_push_must_be_named_as_forcing(push, L):
    with pytest.raises(DerivationError, match="forcing="):
        derive([p, push - q], ENERGY, L, states=[q, p], time=t)


def test_an_input_is_not_guessed_to_be_a_state():
    with pytest.raises(DerivationError, match="states="):
        derive(None, (q - u) ** 2, -1)
    with pytest.raises(DerivationError, match="states="):
        derive(-(Q + u), (Q + u) ** 2 / 2, -1)
    with pytest.raises(DerivationError, match="states="):
        derive(u - Q, (Q - u) ** 2 / 2, None)
    with pytest.warns(UserWarning, match=r"u\(t\) is not an input") as caught:
        derive([u, -q], (q**2 + u**2) / 2, SKEW)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("rate", [sp.exp(-t), u**2])
def test_a_found_L_may_vary_in_time_if_its_sign_is_settled(rate):
    method = derive([p, -q - rate * p], ENERGY, None, states=[q, p], time=t)
    assert method.L == sp.Matrix([[0, 1], [-1, -rate]])
    with pytest.raises(DerivationError, match="forcing="):
        derive([p, -q - (rate - 1) * p], ENERGY, None, states=[q, p], time=t)


def test_stiff_has_order_5_and_survives_a_pickle():
    options = pickle.loads(pickle.dumps(oscillator(stiff=True)))._derivation.scheme.options
    assert (options.stiff, options.order) == (True, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 5}, "pass stiff=True"),
        ({"order": 4, "stiff": True}, "1, 3, 5, 7, 9, or leave out stiff=True"),
        ({"order": True, "stiff": True}, "order is True"),
        ({"order": 18}, "14, 16"),
        ({"stiff": "no"}, "True or False"),
        ({"stiff": True, "gradient": "avf"}, "stiff=True.*no gradient"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DerivationError, match=message):
        oscillator(**options)
