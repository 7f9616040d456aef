"""The equations of one step, their solvers and their error."""
