"""`python -m srtc_cli` is the `srtc` command."""

import sys

from srtc_cli.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
