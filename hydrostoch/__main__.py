"""`python -m hydrostoch` is the command `hydrostoch`."""

from hydrostoch.cli import main

main()
