"""How near the optimum the answers are, and how tight their certificates."""
