"""`python -m creditmig` is the `creditmig` command."""

from creditmig.cli import main

if __name__ == "__main__":
    main(prog_name="creditmig")
