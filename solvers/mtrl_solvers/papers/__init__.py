"""The five published solvers."""
