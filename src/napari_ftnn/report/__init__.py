"""The HTML report of a command: one file, with its pictures inside it."""
