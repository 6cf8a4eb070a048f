"""Turning plain Python functions into trees of forks and leaves."""
