"""What to run: problems, solvers and seeds, from Python or from a file."""
