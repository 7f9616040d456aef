"""First stage: what users type, read into a checked System."""
