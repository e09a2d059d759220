"""The rows in which a store keeps one method's trials at one SNR.

The table `outcomes` has a row for every trial. `user_errors` has one for every trial with an
error, with four bytes for each user. Releases up to 1.3.0 neither read nor write that second table.
"""

import itertools

import numpy as np

from ...detectors.protocol import STATUSES
from ...problem.arrays import Array, Flags
from ..run.chunks import OUTCOME, UNKNOWN, blank_outcomes
from .database import Database

Key = tuple[float, int | None]  # the SNR, and the number of the method

_CODES = {status: code for code, status in enumerate(STATUSES.tolist())}
_RANGE = "WHERE snr_db = ? AND method = ? AND trial >= ? AND trial < ?"
_USER_ERRORS = """CREATE TABLE IF NOT EXISTS user_errors (
    snr_db REAL, method INTEGER REFERENCES methods, trial INTEGER,
    symbol_errors INTEGER, bit_errors BLOB,
    PRIMARY KEY (snr_db, method, trial)
) WITHOUT ROWID"""


def read_outcomes(
    database: Database, key: Key, start: int, stop: int, users: int
) -> tuple[Array, Flags]:
    """Return the outcomes of a range of trials, and which of them the store has."""
    outcomes, is_stored = blank_outcomes((stop - start,), users), np.zeros(stop - start, bool)
    columns = "trial, status, bit_errors, log_objective, seconds, nodes, cuts"
    rows = database.rows(f"SELECT {columns} FROM outcomes {_RANGE}", *key, start, stop)
    if not rows:
        return outcomes, is_stored
    at = [row[0] - start for row in rows]
    outcomes[list(OUTCOME)][at] = [(_CODES[row[1]], *row[2:]) for row in rows]
    is_stored[at] = True
    by_user = outcomes["user_errors"]
    if database.has_table("user_errors"):
        query = f"SELECT trial, symbol_errors, bit_errors FROM user_errors {_RANGE}"
        rows = database.rows(query, *key, start, stop)
        at, counts = [row[0] - start for row in rows], b"".join(row[2] for row in rows)
        outcomes["symbol_errors"][at] = [row[1] for row in rows]
        by_user[at] = np.frombuffer(counts, by_user.dtype).reshape(-1, users)
    is_lacking = by_user.sum(axis=1) != outcomes["bit_errors"]
    by_user[is_lacking] = outcomes["symbol_errors"][is_lacking] = UNKNOWN
    return outcomes, is_stored


def write_outcomes(
    database: Database, key: Key, start: int, outcomes: Array, replaces: bool
) -> None:
    """Write the trials from `start` on. Stored ones stay as they are, unless this `replaces`."""
    database.rows(_USER_ERRORS)
    for table in ("outcomes", "user_errors") if replaces else ():
        database.rows(f"DELETE FROM {table} {_RANGE}", *key, start, start + len(outcomes))
    database.write_rows(
        "INSERT OR IGNORE INTO outcomes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        zip(
            *map(itertools.repeat, key),
            itertools.count(start),
            STATUSES[outcomes["status"]].tolist(),
            *(outcomes[name].tolist() for name in OUTCOME if name != "status"),
        ),
    )
    by_user, symbols = outcomes["user_errors"], outcomes["symbol_errors"]
    wrong = np.flatnonzero(symbols | outcomes["bit_errors"]).tolist()
    database.write_rows(
        "INSERT OR IGNORE INTO user_errors VALUES (?, ?, ?, ?, ?)",
        ((*key, start + trial, int(symbols[trial]), by_user[trial].tobytes()) for trial in wrong),
    )
