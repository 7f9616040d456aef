"""Step-size control: fixed and adaptive steps, and the tolerances."""
