"""Turns plain arithmetic into vector code. It knows no environment."""
