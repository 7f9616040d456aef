"""Third stage: the equations of a step, their accuracy, and how they can be solved."""
