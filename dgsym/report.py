"""A method as plain text."""

from typing import Any


def summary(method: Any) -> str:
    return f"Order {method.order}."


def rise_advice(method: Any) -> str:
    return "Check the sign of L."
