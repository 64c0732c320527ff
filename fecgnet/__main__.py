"""`python -m fecgnet`."""

from fecgnet.cli import main

if __name__ == "__main__":
    main(prog_name="fecgnet")
