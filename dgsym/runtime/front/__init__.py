"""The Python side: arguments, chunks of steps, ensembles and the public functions."""
