"""Code that is the same in every generated module.

These files are read as text, not imported: `codegen.bundle` copies into a module the definitions
that it needs. Only `results` is also imported, so that all steppers can share its classes.
"""
