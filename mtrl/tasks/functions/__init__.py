"""Tasks made from plain functions."""
