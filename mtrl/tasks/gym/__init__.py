"""Gymnasium environments: making, probing and describing them."""
