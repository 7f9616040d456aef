"""The layout of a system whose f comes from a linear solve; see `runtime/mechanics/`."""
