"""The `lenstile` program, as pip installs it."""

import signal
import sys

from lenstile import _core


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_core.run_program(sys.argv[1:]))


if __name__ == "__main__":
    main()
