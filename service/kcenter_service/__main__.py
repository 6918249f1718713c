"""`python -m kcenter_service` is the `kcenter` command."""

from kcenter_service.cli import main

if __name__ == "__main__":
    main()
