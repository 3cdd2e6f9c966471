"""Limits, dry friction, equalities and contacts as rows, and the solver for them."""
