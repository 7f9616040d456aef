"""However a system file is saved or mistyped: the same stepper, or a message with the cause."""

import codecs
from pathlib import Path

import pytest

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "declared code page": lambda text: f"# coding: cp1252\n{text}".encode("cp1252"),
    "no last newline": str.rstrip,
    "a script": lambda text: text + "if __name__ == '__main__':\n    raise SystemExit(3)\n",
}
SMALL = "import sympy as sp\nx = sp.Symbol('x')\nf, V, L = -x, x**2 / 2, -1\n"


@pytest.mark.parametrize("saved", SAVED)
def test_the_same_stepper(command, duffing, saved):
    assert command(duffing)[0] == 0
    assert command(SAVED[saved](duffing), "--check")[0] == 0


def test_a_sibling_module_in_a_folder_with_spaces(command, duffing):
    command(duffing)
    folder = Path("my models")
    folder.mkdir()
    (folder / "duffing_beside.py").write_text(duffing, "utf-8")
    assert command("from duffing_beside import *", "--check", path="my models/system.py")[0] == 0
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "system.py does not exist"),
        ("", "does not define f or V or L"),
        (f"{SMALL}# é".encode("cp1252"), "line 4: the byte 0xe9 is not valid UTF-8"),
        (SMALL.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        ("# coding: nonsense\n" + SMALL, "unknown encoding"),
        (SMALL + "V = y**2", "NameError: name 'y' is not defined\n  system.py, line 4: V = y**2"),
        (SMALL + "V = (x", "SyntaxError: '(' was never closed\n  system.py, line 4: V = (x"),
        (SMALL + "raise SystemExit(0)", "line 4"),
        (SMALL + "def g(*_):\n  1 / 0\noptions = {'L_tilde': g}", "system.py, line 5: 1 / 0"),
        (SMALL + "V = 'x**2'", "strings are not parsed"),
        (SMALL + "options = {'gradiant': 'avf'}", "Did you mean 'gradient'?"),
        (SMALL + "options = ['avf']", "options must be a dict"),
        (SMALL + "states = [x]\noptions = {'states': (x,)}", "gives states twice"),
    ],
)
def test_one_message_names_the_cause(command, source, cause):
    status, out, err = command(source)
    assert (status, out, err.count("dgsym-codegen: error:")) == (2, "", 1)
    assert cause in err and "Traceback" not in err
    assert not Path("system_stepper.py").exists()


@pytest.mark.parametrize(
    "line",
    ["forcing = [1]", "order = 8", "gradient = 'avf'", "time = x", "dt = 1", "t_eval = [1]"],
)
def test_a_setting_without_effect_is_pointed_out(command, line):
    status, _, err = command(SMALL + line)
    assert status == 0 and f"warning: system.py: {line.split()[0]} is ignored" in err


@pytest.mark.parametrize(
    "lines",
    [
        "import time\ngradient = V.diff(x)\ndt = sp.Symbol('dt')",
        "order = 4\noptions = {'order': order}\nstates = [x]\ndt = 0.1\nh = dt",
    ],
)
def test_other_uses_of_those_names_get_no_notice(command, lines):
    status, _, err = command(SMALL + lines)
    assert (status, err) == (0, "")


@pytest.mark.parametrize(
    ("options", "flags", "phrase"),
    [
        ({"gradient": "avf"}, [], "(AVF)"),
        ({"gradient": "avf"}, ["--gradient", "gonzalez"], "Gonzalez"),
        ({"gradient": "avf"}, ["--L-tilde", "end"], "(AVF)"),
        ({"gradient": "avf"}, ["--order", "4"], "order 4"),
        ({"order": 4}, ["--gradient", "gonzalez"], "Gonzalez"),
        ({"coordinate_order": ["p", "q"]}, ["--gradient", "gonzalez"], "Gonzalez"),
    ],
)
def test_flags_win(command, duffing, options, flags, phrase):
    status, out, _ = command(f"{duffing}\noptions = {options}", *flags)
    assert status == 0 and phrase in out
