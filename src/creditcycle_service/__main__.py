"""`python -m creditcycle_service` is `creditcycle`."""

from creditcycle_service.cli import main

if __name__ == "__main__":
    main()
