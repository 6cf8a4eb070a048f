"""`python -m microsim` is the `microsim` command."""

from microsim.cli import main

main()
