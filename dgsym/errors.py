"""The error for input that cannot be right, and the limits that keep `derive` quick."""

MAX_STATES = 100_000
MAX_NESTING = 200
MAX_NODES = 5_000_000
MAX_OPERATIONS = 20_000


class DerivationError(ValueError):
    """The system cannot be right, or is past a limit. The message names the cause and the fix."""


def brief(value: object, width: int = 160) -> str:
    """`value` as one line of text that fits in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."
