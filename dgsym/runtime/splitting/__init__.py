"""A step as a composition of substeps, each of which moves a few states."""
