"""A large system as loops over tables, with one loop for each shape of term."""
