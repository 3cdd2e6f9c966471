"""Gradient steps on a family's tasks, before a solver evolves the output layers."""
