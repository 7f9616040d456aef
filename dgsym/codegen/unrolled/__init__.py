"""A small system as straight-line code on scalars, which also compiles for packs of them."""
