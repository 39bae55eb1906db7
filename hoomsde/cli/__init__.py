"""The command line. It parses and prints; all else is the Python interface's."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hoomsde.cli.parser import parse
from hoomsde.errors import InputError


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(sys.argv[1:] if argv is None else argv)
    for stream in sys.stdout, sys.stderr:
        with suppress(AttributeError):  # a console that lacks ω should not end the run
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(arguments)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _dispatch(arguments: Any) -> int:
    try:
        from hoomsde.cli import commands

        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
        return 0
    except KeyboardInterrupt:
        resumable = hasattr(arguments, "resume")
        print("Stopped. To carry on, repeat the command with --resume." if resumable else "Stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        return _fail("The memory ran out. Lower output.keep, or lengthen run.sample_interval.")
    except (InputError, OSError) as error:
        return _fail(str(error))
    except ValueError as error:
        from integrators import SDEError

        if not isinstance(error, SDEError):
            raise
        return _fail(f"{error}. Check the values in [system] and [drive], and their units.")


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1
