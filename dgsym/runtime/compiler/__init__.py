"""How a function becomes machine code, is kept on disk, and reaches the others."""
