"""Runs a generated module as plain Python: no wait for numba, and every index is checked."""

import ast
import math
from types import ModuleType, SimpleNamespace

import numpy as np

_UFUNCS = "exp expm1 log log1p sqrt sin cos tan sinh cosh tanh".split()
_PLAIN = {
    "jit": lambda function, *variant, **options: function,
    "entry_point": lambda function, variant="": np.errstate(all="ignore")(function),
    "lanewise": lambda function: function,
    "where": lambda test, then, otherwise: then if test else otherwise,
    "maximum": lambda a, b: b if a < b else a,
    "math": SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _UFUNCS}),
}


def interpreted(method):
    module = ModuleType(__name__)
    for statement in ast.parse(method.source()).body:
        exec(compile(ast.Module([statement], []), "<stepper>", "exec"), vars(module))
        vars(module).update(_PLAIN)
    module.RUN = np.dtype((np.record, module.RUN))
    module.TABLES = module.TABLES.view(np.recarray)
    return module
