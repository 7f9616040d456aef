"""Systems whose f comes from a linear solve: an inverse in L, a Lagrangian, or constraints."""
