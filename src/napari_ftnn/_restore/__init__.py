"""Repairing noise and damage that nobody marked."""
