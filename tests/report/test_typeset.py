"""The typeset derivation."""

import re

import pytest
import sympy as sp

import dgsym
from dgsym.report.layout import LINE_WIDTH, Layout, width
from dgsym.report.notation import Notation, name_in_latex
from tests.support import method_of


def test_a_notebook_shows_every_part():
    page = method_of("duffing")._repr_markdown_()
    headings = ["System", "Discrete gradient", "Step", "Accuracy", "Guarantee"]
    assert re.findall("^#### (.*)", page, re.MULTILINE) == headings
    for formula in (
        r"\dot{p} &= q - a p - b q^{3}",
        r"g_{2} &= \frac{p + z_{2}}{2}",
        r"\frac{z_{1} - q}{h} &= g_{2}",
        r"\dfrac{a h}{2} + 1",
        r"$a \geq 0$",
    ):
        assert formula in page


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fput", {}),
        ("kepler", {}),
        ("kepler", {"order": 8}),
        ("contact_oscillator", {}),
        ("mass_action", {"L_tilde": "midpoint"}),
        ("duffing", {"gradient": "gonzalez"}),
    ],
)
def test_formulas_are_well_formed_and_fit_the_page(name, options):
    document = method_of(name, **options).latex()
    assert not re.search("Dummy|DividedDifference|Lambda|None|@", document)
    for opening, closing in (("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end")):
        assert document.count(opening) == document.count(closing)
    rows = [row.partition("&")[2] for row in document.splitlines() if "&" in row]
    assert max(width(row) for row in rows if "array" not in row) < LINE_WIDTH + 5


def test_a_long_formula_is_broken_and_its_long_parts_named():
    x = sp.symbols("x10:26")
    lines = Layout(Notation({}), "A").equations([("f", x[0] * sp.sin(sum(x)))])
    assert lines[0] == "f &= A_{1} x_{10}"
    assert lines[1] == r"A_{1} &= \sin{\left(A_{2} \right)}"
    assert len(lines) == 4
    assert re.findall(r"x_\{(\d+)\}", " ".join(lines[2:])) == [str(k) for k in range(10, 26)]


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("lambda", r"\lambda"),
        ("theta1", r"\theta_{1}"),
        ("θ_1", r"\theta _{1}"),
        (r"\alpha", r"\alpha"),
        ("x_{1}", "x_{1}"),
        ("y'", "{y'}"),
        ("mass", r"\mathit{mass}"),
        ("u[2, 3]", "u_{2, 3}"),
        ("a$%", r"\mathtt{a{\$}{\%}}"),
        (r"\input{x}", r"\mathtt{{\backslash}input{\lbrace}x{\rbrace}}"),
    ],
)
def test_names(name, latex):
    assert name_in_latex(name) == latex


def test_a_name_is_never_markup():
    x, k = sp.Symbol("<img src=x>\n\n# title"), sp.Symbol(r"$$\href{a}{b}`[c](d)")
    method = dgsym.derive(None, k * sp.cos(x) + x**k, -k, states=[x])
    for text in (method._repr_markdown_(), method.latex()):
        assert not re.search(r"<img|\n# title|\\href|\]\(d\)", text)
        assert "{<}img" in text


def test_letters_of_the_derivation_avoid_the_users_own():
    x, g, h = sp.symbols("x g h")
    page = dgsym.derive(None, g * x**2, -h, states=[x])._repr_markdown_()
    assert r"G &= g \left(x + z\right)" in page
    assert r"\frac{z - x}{\tau} &= - G h" in page
