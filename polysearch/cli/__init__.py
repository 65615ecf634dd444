"""The command line: one file a command, each of which parses, calls the API and prints."""

import os
import signal
import sys
from contextlib import suppress

from polysearch.studies.interrupts import raise_interrupted


def main() -> None:
    signal.signal(signal.SIGTERM, raise_interrupted)
    try:
        from polysearch.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt as interrupt:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        with suppress(OSError):
            print(str(interrupt) or "Interrupted.", file=sys.stderr, flush=True)
            sys.stdout.flush()
        # A normal exit would wait for a thread that is still compiling or solving.
        os._exit(128 + getattr(interrupt, "signal", signal.SIGINT))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os._exit(141)
    sys.exit(status)
