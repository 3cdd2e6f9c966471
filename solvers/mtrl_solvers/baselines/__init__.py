"""The solvers that the papers compare with."""
