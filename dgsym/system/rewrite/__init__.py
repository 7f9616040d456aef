"""Equal forms of a system that doubles can evaluate."""
