"""TensorBoard logs. The x axis is environment steps where they are the budget, else evaluations."""
