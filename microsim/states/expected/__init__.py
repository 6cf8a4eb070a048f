"""The `expected` engine for state models: the ODE that their events imply."""
