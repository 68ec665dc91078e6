"""`python -m tank_control` is `tankctl`."""

import sys

from tank_control.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
