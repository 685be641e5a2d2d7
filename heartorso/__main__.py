"""`python -m heartorso` is the command `heartorso`."""

from heartorso.cli import main

if __name__ == "__main__":
    main()
