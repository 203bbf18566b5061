"""What runs any task: checks, scaling, axes, tiles, stores and clusters. Private."""
