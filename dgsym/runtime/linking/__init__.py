"""Lays out the parts of a run in memory, and joins their functions into entry points."""
