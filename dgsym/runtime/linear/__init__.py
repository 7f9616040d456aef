"""Solves with Newton's matrix."""
