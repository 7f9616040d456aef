"""Code that knows no system. `codegen.bundle` copies into a module the definitions that it needs.

Start at `contracts.py`, which declares how its parts and a printed system reach each other.
"""
