"""Running background subtraction on clips of any length: fit each shot, then any frame alone."""
