"""Controllers: flat networks, what stands between them and an environment, saved policies."""
