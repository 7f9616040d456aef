"""Systems whose f comes from a linear solve: an inverse in L, or constraints."""
