"""What makes a search on control tasks cheaper. `in_use.py` lists them."""
