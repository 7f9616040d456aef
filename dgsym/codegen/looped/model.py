from dgsym.codegen.layout import Layout
from dgsym.codegen.printer import Printer
from dgsym.schemes.derivation import Derivation


def looped_layout(derivation: Derivation, printer: Printer) -> Layout:
    raise NotImplementedError
