"""Steppers at work in other libraries: SciPy's solve_ivp, and executors."""
