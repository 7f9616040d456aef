"""Any text comes back from a literal as it went in, in lines that fit."""

import ast

from hypothesis import given, settings
from hypothesis import strategies as st

from dgsym.codegen.literals import definition, docstring
from dgsym.codegen.names import identifier

letters = st.sampled_from("\"'\\ \n\r\t\0\x0c\x85\xa0xθ漢😀\u0301\u2028\ud800\U000e0001")
texts = st.lists(st.builds(str.__mul__, letters, st.integers(1, 120)), max_size=4).map("".join)
numbers = st.none() | st.floats(allow_nan=False, allow_infinity=False)
values = (
    texts | st.lists(texts, max_size=3).map(tuple) | st.dictionaries(texts, numbers, max_size=3)
)
seeded = settings(derandomize=True, deadline=None, database=None)


def parsed(code):
    assert max(map(len, code.split("\n"))) <= 100
    (statement,) = ast.parse(code.encode()).body
    return ast.literal_eval(statement.value)


@seeded
@given(values)
def test_a_definition_gives_its_value_back(value):
    assert parsed(definition("NAME", value)) == value


@seeded
@given(texts)
def test_a_docstring_keeps_all_but_trailing_spaces(text):
    def lines(whole):
        return [line.rstrip() for line in whole.rstrip().split("\n")]

    assert lines(parsed(docstring(text))) == lines(text)


@seeded
@given(texts)
def test_any_name_has_a_short_plain_identifier(name):
    plain = identifier(name)
    assert plain.isidentifier() and plain.isascii() and len(plain) <= 21 and plain[0] != "_"


def test_identifiers_resemble_their_names():
    names = ["θ", r"\alpha", "x_{1}", "Ω2", "y[0]"]
    assert [*map(identifier, names)] == ["theta", "alpha", "x_1", "Omega2", "y_0"]
