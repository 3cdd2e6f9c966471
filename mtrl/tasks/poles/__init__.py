"""Double cart-poles on the compiled rollout."""
