"""Measuring noise, and removing it by the low rank of groups of similar patches."""
