"""A pool of home batteries: physics, strategies, delivery and settlement."""
