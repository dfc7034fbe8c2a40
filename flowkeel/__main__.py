"""`python -m flowkeel`."""

from flowkeel.cli import main

main(prog_name="flowkeel")
