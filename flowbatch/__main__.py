"""`python -m flowbatch`."""

from flowbatch.cli import main

main()
