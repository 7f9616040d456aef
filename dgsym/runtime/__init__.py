"""Code that knows no system. `codegen.bundle` copies into a module the definitions that it needs.

Start at `contracts.py`, which says how its parts reach each other, and then `stepping/loop.py`.
"""
