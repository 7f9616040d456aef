"""The Python side: arguments, bursts, ensembles and the public functions."""
