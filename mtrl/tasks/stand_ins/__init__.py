"""Models whose equations stand in for an environment: finding them, and checking them."""
