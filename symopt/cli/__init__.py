"""The command line. This module imports nothing heavy, so that Ctrl-C is handled from the first moment."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. With no arguments given, this is the whole process, and it takes charge of Ctrl-C."""
    takes_charge = arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if takes_charge:
        # An exception inside an import can come out as any other error.
        signal.signal(signal.SIGINT, _leave_at_once)
        # The imports make many objects and no garbage.
        gc.disable()
    from symopt.cli import program

    if not takes_charge:
        sys.exit(program.run(arguments))
    gc.freeze()
    gc.enable()
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        status = program.run(arguments)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    except KeyboardInterrupt:
        _leave_at_once()
    sys.exit(status)


def _leave_at_once(*details: object) -> NoReturn:
    try:
        os.write(2, b"Interrupted.\n")
    finally:
        os._exit(INTERRUPTED)
