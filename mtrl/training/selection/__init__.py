"""Keeping each task's best solution, and finding out whether it solves the task."""
