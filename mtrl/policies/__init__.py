"""What can be done with a finished run's policies: evaluate, export and render them."""
