"""Robots with legs, from nothing but their files."""
