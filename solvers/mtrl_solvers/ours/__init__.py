"""This project's own solvers."""
