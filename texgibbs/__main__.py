"""`python -m texgibbs`."""

from texgibbs.app.cli import main

main()
