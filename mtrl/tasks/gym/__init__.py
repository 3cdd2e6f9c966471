"""Any Gymnasium environment as a task: making, probing and stepping it."""
