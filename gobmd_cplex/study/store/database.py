"""The SQLite file behind a store: its locks, its journal, and places where it cannot be written.

During a run it has a write-ahead log, so that no reader holds up a commit. A finished store goes
back to the rollback journal, because only then can it be read in a read-only folder.

A file system that cannot keep the log, as on some clusters, uses the rollback journal throughout.
"""

import contextlib
import os
import re
import sqlite3
import time
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from ...errors import NO_ROOM, InputError, warn
from ...files.atomic import as_path, check_writable

LONG_WAIT, SHORT_WAIT = 20.0, 0.05  # seconds to wait for another program's lock
_JOURNALS = ("-wal", "-journal")


class LockedError(InputError):
    """Another program holds a lock that is needed."""


class Database:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._file = path, as_path(path).resolve()
        if not self._file.is_file():
            check_writable(path)
        places = (self._file, self._file.parent)
        self.is_writable = all(os.access(p, os.W_OK) for p in places if p.exists())
        # A run that could not end has left its log, which this one joins to the file.
        self._has_log = self.is_writable and Path(f"{self._file}-wal").exists()
        with self._reporting():
            try:
                self._connect("rwc" if self.is_writable else "ro")
            except sqlite3.OperationalError as error:
                if _is_lock(error):
                    raise
                self._connect_without_shared_memory()

    def rows(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self._reporting():
            return self._connection.execute(query, parameters).fetchall()

    def value(self, query: str, *parameters: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        rows = self.rows(query, *parameters)
        return rows[0][0] if rows else None

    def has_table(self, name: str) -> bool:
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def write_rows(self, statement: str, rows: Iterable[tuple[Any, ...]]) -> None:
        with self._reporting():
            self._connection.executemany(statement, rows)

    @contextlib.contextmanager
    def transaction(self, wait: float | None = None) -> Iterator[None]:
        """Hold the lock for writing, and commit unless there is an error."""
        self._wait_for_locks(LONG_WAIT if wait is None else wait)
        try:
            with self._reporting(), self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield
        finally:
            self._wait_for_locks(LONG_WAIT)

    def start_log(self) -> None:
        """Switch to the write-ahead log, if the file system can share memory through a file."""
        deadline = time.monotonic() + LONG_WAIT
        with self._reporting():
            while not self._has_log:
                try:
                    self._connection.execute("PRAGMA journal_mode = WAL")
                    self._connection.execute("PRAGMA user_version")  # which maps the memory
                    self._has_log = True
                except sqlite3.OperationalError as error:
                    if not _is_lock(error):
                        self._connect_without_shared_memory()
                        return
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(SHORT_WAIT)  # that statement does not always wait by itself

    def close(self) -> None:
        """Move the log into the file, unless another program still has it open."""
        try:
            if self._has_log:
                self._wait_for_locks(SHORT_WAIT)
                self._connection.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError as error:
            if not _is_lock(error):
                warn(
                    f"the store {self.path} could not be joined into one file, since {NO_ROOM}. "
                    f"No saved trial is lost as long as you keep both {self._file.name} and "
                    f"{self._file.name}-wal. Make room, and repeat the call to join them"
                )
        finally:
            self._connection.close()

    def _connect(self, mode: str, *statements: str) -> None:
        uri = f"{uri_of(self._file)}?mode={mode}"
        self._connection = sqlite3.connect(uri, timeout=LONG_WAIT, uri=True)
        try:
            for statement in (*statements, "PRAGMA user_version"):
                self._connection.execute(statement)
        except sqlite3.Error:
            self._connection.close()
            raise

    def _connect_without_shared_memory(self) -> None:
        """Open a file that asks for a write-ahead log where SQLite cannot keep the log's index."""
        self._has_log = False
        if hasattr(self, "_connection"):
            self._connection.close()
        if self.is_writable:  # under an exclusive lock, the index is kept in ordinary memory
            self._connect("rwc", "PRAGMA locking_mode = EXCLUSIVE", "PRAGMA journal_mode = DELETE")
            self._connection.close()
            self._connect("rwc")
        elif not any(self._file.with_name(self._file.name + end).exists() for end in _JOURNALS):
            self._connect("ro&immutable=1")
        else:
            raise sqlite3.OperationalError(
                "it is read-only, and its run did not end; copy it to a writable folder, with the "
                "files beside it whose names begin alike"
            )

    def _wait_for_locks(self, seconds: float) -> None:
        self.rows(f"PRAGMA busy_timeout = {1000 * seconds:.0f}")

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if _is_lock(error):
                raise LockedError(
                    f"cannot use {self.path} as a store: another program holds it locked; close "
                    "its cursor or its connection there"
                ) from error
            if re.search("disk is full|disk I/O error", str(error)):
                raise InputError(
                    f"cannot write to the store {self.path}: {NO_ROOM} ({error}). Keep it, with "
                    "any files beside it whose names begin alike. Make room, and the same call "
                    "goes on from the trials that were saved"
                ) from error
            raise InputError(f"cannot use {self.path} as a store: {error}") from error


def uri_of(file: PurePath) -> str:
    """Write an absolute path for SQLite, which refuses a network share's server as the host."""
    path = quote(os.fsencode(file.as_posix()), safe="/:")
    return f"file://{path}" if path.startswith("/") else f"file:///{path}"


def _is_lock(error: sqlite3.Error) -> bool:
    return "locked" in str(error)
