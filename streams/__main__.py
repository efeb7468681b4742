"""`python -m streams` is the `shiftwatch` command."""

from streams.cli.main import main

main()
