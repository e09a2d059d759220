"""The entry point. It imports nothing heavy until a command has been chosen."""

import functools
import importlib
import sys
import traceback
import warnings
from collections.abc import Sequence

from ..errors import GobmdError, out_of_memory
from .arguments import parse_arguments
from .streams import note

DONE, FELL_SHORT, BAD_INPUT, BUG, INTERRUPTED = 0, 1, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    options = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            note_once = functools.cache(note)  # a command may make several calls that warn alike
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: note_once(str(message))
            command = importlib.import_module(f"{__package__}.{options.command.replace('-', '_')}")
            holds = command.run(options)
    except KeyboardInterrupt:
        note("interrupted")
        return INTERRUPTED
    except GobmdError as error:
        note(f"error: {error}")
        return BAD_INPUT
    except MemoryError as error:
        note(f"error: {out_of_memory(error)}")
        return BAD_INPUT
    except Exception:  # ours, or that of the user's own function
        traceback.print_exc()
        return BUG
    return DONE if holds else FELL_SHORT
