"""Background subtraction: `subtract_background`, its model, tracking and events."""
