"""What users may leave out: the states, and L."""
