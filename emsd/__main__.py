"""`python -m emsd`."""

from emsd.cli.main import main

main()
