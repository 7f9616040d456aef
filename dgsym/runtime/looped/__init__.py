"""A large system, put together from its printed loops."""
