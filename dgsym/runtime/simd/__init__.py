"""Vector types with the arithmetic of a float."""
