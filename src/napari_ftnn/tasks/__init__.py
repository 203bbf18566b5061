"""From any array to a solver and back: checks, scaling, axes, channels and tiles. Private."""
