"""What happens to signals between a controller and its plant: delay, noise and their measures."""
