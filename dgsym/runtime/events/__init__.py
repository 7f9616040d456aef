"""Events: finding their zeros, ending a step there, and what they then do."""
