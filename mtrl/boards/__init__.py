"""TensorBoard logs. Every step is a count of evaluations."""
