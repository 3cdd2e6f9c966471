"""Operators and building blocks that several solvers share."""
