"""``python -m ksepl_cli`` is the ``ksepl`` command."""

from ksepl_cli.cli.main import main

if __name__ == "__main__":
    main()
