"""The command `dgsym-codegen`."""

from dgsym.cli.command import main

__all__ = ["main"]
