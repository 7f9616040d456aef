"""The loop over steps, and all that happens between two of them."""
