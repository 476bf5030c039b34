"""`python -m ridebench`."""

from ridebench.cli.main import main

if __name__ == "__main__":
    main(prog_name="ridebench")
