"""Functions that printed formulas call, and their divided differences."""
