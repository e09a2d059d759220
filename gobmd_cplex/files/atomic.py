"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from ..errors import MAKE_ROOM, InputError

_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def as_path(path: str | os.PathLike[str]) -> Path:
    """Make a path with `~` expanded, as a shell would."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  # Path's own raises for an unknown user


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, before any long work is done for it."""
    target = as_path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder {target.parent} is read-only")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a draft path with the same suffix, which takes the place of `path` on success."""
    check_writable(path)
    target = Path(os.path.realpath(as_path(path)))  # write through a link, not over it
    draft = target.with_name(f".gobmd-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        cure = f". {MAKE_ROOM}" if error.errno in _NO_ROOM else ""
        raise InputError(f"cannot write {path}: {error.strerror or error}{cure}") from error
    finally:
        draft.unlink(missing_ok=True)
