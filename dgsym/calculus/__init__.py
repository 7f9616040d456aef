"""Second stage: divided differences, and the discrete gradients built from them."""
