"""A method for people to read: as plain text, or typeset."""

from dgsym.report.text import rise_advice, summary

__all__ = ["rise_advice", "summary"]
