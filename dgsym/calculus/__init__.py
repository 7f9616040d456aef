"""Divided differences of graphs, and the discrete gradients built from them."""
