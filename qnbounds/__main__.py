"""``python -m qnbounds`` runs the command."""

from qnbounds._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
