"""From a derivation to the text of a stepper module, and from that text to a loaded module."""
