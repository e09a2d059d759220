"""Standard output and error. A reader that leaves early changes neither files nor exit status."""

import os
import sys
from collections.abc import Iterable
from typing import TextIO

from ..errors import MAKE_ROOM, InputError


def show(lines: Iterable[object]) -> None:
    _write(sys.stdout, lines)


def note(message: str) -> None:
    _write(sys.stderr, [f"gobmd: {message}"])


def _write(stream: TextIO, lines: Iterable[object]) -> None:
    try:
        for line in lines:
            print(line, file=stream)
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # keeps the final flush quiet
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the output: {error.strerror}. {MAKE_ROOM}") from error
