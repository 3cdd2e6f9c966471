"""The double cart-pole: its physics, Gymnasium classes and compiled rollout."""
