"""Parameters: their declarations, distributions, tables and draws."""
