"""A method for people to read: as plain text, or typeset."""

from dgsym.report.text import rise_advice, summary
from dgsym.report.typeset import latex_document, markdown

__all__ = ["latex_document", "markdown", "rise_advice", "summary"]
