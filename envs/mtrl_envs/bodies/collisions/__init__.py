"""Where geoms touch. MuJoCo's mj_collision."""
