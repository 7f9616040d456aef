"""Lowers graphs to arithmetic and named calls, and defines the functions that those calls need."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce

import sympy as sp

from dgsym.calculus.differences import branch_difference, breaks
from dgsym.codegen.body import Body, local
from dgsym.codegen.names import Names
from dgsym.graph import functions as fn
from dgsym.graph.derivatives import derivative
from dgsym.graph.from_sympy import LARGEST_MULTIPLIED_POWER
from dgsym.graph.nodes import ONE, ZERO, Kind, Node, add, const, make, nearest_double, var, where
from dgsym.graph.special import scipy_code
from dgsym.graph.walk import Fold, instantiate, substitution

_X = var(Kind.SLOT)


def invoke(name: str, *args: Node) -> Node:
    """A call to a function of the generated module."""
    return make("invoke", args, name)


class Printer:
    """Makes the bodies of one module's functions, and collects what they call."""

    def __init__(self, names: Names):
        self.names = names
        self.definitions: list[str] = []
        self._lower = Fold(self._rule)
        self._defined: dict[object, str] = {}

    def body(self, sources: Mapping[Kind, str] | None = None, moment: str = "t") -> Body:
        return Body(self.names, self._lower, sources or {}, moment)

    def scalar(self, signature: str, purpose: str, *values: Node) -> str:
        """The function that returns these."""
        body = self.body()
        body.returns(*values)
        return body.function(signature, purpose)

    def vector(
        self, signature: str, purpose: str, values: Iterable[Node], body: Body | None = None
    ) -> str:
        """The function that writes these to `out`."""
        body = body or self.body()
        body.assign({f"out[{i}]": value for i, value in enumerate(values)})
        return body.function(signature, purpose)

    def _rule(self, node: Node, args: list[Node]) -> Node:
        match node.op:
            case "mul":
                return _product(*args)
            case "div" if not args[1].has(Kind.MOVE, Kind.NEW):  # one then serves many quotients
                return _product(args[0], make("div", (ONE, args[1])))
            case "power":
                return _power(args[0], node.data)
            case "call":
                return self._call(node.data, args)
            case "slope":
                return self._slope(node, args)
        return make(node.op, tuple(args), node.data)

    def _call(self, function: fn.Function, args: list[Node]) -> Node:
        if function is fn.power and args[1].op == "const":
            halves = 2 * nearest_double(args[1].data)
            if halves.is_integer() and abs(halves) <= 2 * LARGEST_MULTIPLIED_POWER:
                whole = _power(args[0], abs(int(halves)) // 2)
                value = _product(whole, invoke("math.sqrt", args[0])) if halves % 2 else whole
                return make("div", (ONE, value)) if halves < 0 else value
        if function.code:
            return invoke(function.code, *args)
        name = function.symbolic.__name__
        return invoke(self._once((function, len(args)), name, self._special), *args)

    def _slope(self, node: Node, args: list[Node]) -> Node:
        template, (start, _, move, *others) = node.data, node.args
        if move is ZERO:
            return self._lower(instantiate(derivative(template, _X), [start, *others]))
        key = template, len(others)
        if breaks(template, _X):
            return invoke(self._once(key, "slope_across_breaks", self._piecewise_slope), *args)
        if not template.data.slopes:
            return invoke(self._once(key, "slope_by_quadrature", self._smooth_slope), *args)
        fixed = [instantiate(arg, [_X, *args[3:]]) for arg in template.args if arg is not _X]
        return invoke(template.data.slopes[template.args.index(_X)], *args[:3], *fixed)

    def _once(self, key: tuple[object, int], stem: str, define: Callable[..., str]) -> str:
        if key not in self._defined:
            self._defined[key] = self.names.fresh(stem, key)
            self.definitions.append(define(self._defined[key], *key))
        return self._defined[key]

    def _special(self, name: str, function: fn.Function, arity: int) -> str:
        code, arguments = scipy_code(function.symbolic, arity), (f"x{i}" for i in range(arity))
        call = code.replace("scipy.special", 'import_module("scipy.special")')
        lines = f'"{code}"', f"lambda {', '.join(arguments)}: {call}"
        return f"{name} = interpreted(\n" + "".join(f"    {line},\n" for line in lines) + ")"

    def _part(self, stem: str, first: list[Node], others: int, value: Node) -> str:
        """Defines a function of floats, and returns its name."""
        name, body = self.names.fresh(stem), self.body()
        body.returns(value)
        arguments = map(self.names, [*first, *(var(Kind.SLOT, i + 1) for i in range(others))])
        self.definitions.append(body.function(f"{name}({', '.join(arguments)})", "", "compiled"))
        return name

    def _smooth_slope(self, name: str, template: Node, others: int) -> str:
        value = self._part(f"{name}_value", [_X], others, template)
        first_derivative = self._part(f"{name}_derivative", [_X], others, derivative(template, _X))
        return f"{name} = smooth_slope(\n    {value}, {first_derivative}\n)"

    def _piecewise_slope(self, name: str, template: Node, others: int) -> str:
        tests = breaks(template, _X)
        end, inside = (local(self.names.fresh(stem)) for stem in ("end", "inside"))
        # No two sets of primes have the same product, so each branch has a number of its own.
        weights = (const(math.log(sp.prime(k + 1))) for k in range(len(tests)))
        number = add(where(test, w, ZERO) for test, w in zip(tests, weights, strict=True))
        distance = -reduce(fn.maximum, (-fn.absolute(t.args[0] - t.args[1]) for t in tests))
        outcomes = {test: substitution({_X: inside})(test) for test in tests}
        slope = branch_difference(template, _X, end, end - _X, {}, outcomes)
        parts = [
            self._part(f"{name}_branch", [_X], others, number),
            self._part(f"{name}_distance", [_X], others, distance),
            self._part(f"{name}_within", [_X, end, inside], others, slope),
        ]
        return f"{name} = piecewise_slope(\n" + "".join(f"    {part},\n" for part in parts) + ")"


def _unsigned(node: Node) -> tuple[Node, bool]:
    if node.op == "const" and nearest_double(node.data) < 0:
        return -node, True
    return (node.args[0], True) if node.op == "negative" else (node, False)


def _product(a: Node, b: Node) -> Node:
    """Signs move outwards, so that a product and its negative are computed once."""
    (a, left), (b, right) = _unsigned(a), _unsigned(b)
    value = b if a is ONE else a if b is ONE else make("mul", (a, b))
    return value if left == right else make("negative", (value,))


def _power(base: Node, exponent: int) -> Node:
    if exponent < 2:
        return base if exponent else ONE
    return _product(_power(base, exponent - exponent // 2), _power(base, exponent // 2))
