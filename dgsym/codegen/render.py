from dgsym.schemes.derivation import Derivation


def render(derivation: Derivation, summary: str, rise_advice: str) -> str:
    raise NotImplementedError
