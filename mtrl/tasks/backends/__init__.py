"""The ways to play episodes. `choosing.py` lists them."""
