"""Gymnasium vector environments for other learners, on the compiled step where there is one."""
