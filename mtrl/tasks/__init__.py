"""What is optimised: tasks, and the problem that joins them in one unified space."""
