"""Arithmetic that is recorded once and evaluated for many draws."""
