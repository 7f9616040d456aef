"""A method for people to read: as plain text, or typeset."""

from dgsym.report.text import advice, summary
from dgsym.report.typeset import latex_document, markdown

__all__ = ["latex_document", "markdown", "advice", "summary"]
