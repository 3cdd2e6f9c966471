"""Rigid bodies from MuJoCo's models, in vector lanes. They know no task."""
