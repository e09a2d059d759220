"""A store's tables, and the check that its settings are those of a scenario."""

import json

from ...errors import InputError
from ..draws.scenario import Scenario
from . import legacy
from .database import Database

APPLICATION_ID, VERSION = 0x474F424D, 1  # "GOBM"

_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE methods (id INTEGER PRIMARY KEY, label TEXT UNIQUE NOT NULL, identity TEXT)",
    """CREATE TABLE outcomes (
        snr_db REAL, method INTEGER REFERENCES methods, trial INTEGER,
        status TEXT, bit_errors INTEGER, log_objective REAL,
        seconds REAL, nodes INTEGER, cuts INTEGER,
        PRIMARY KEY (snr_db, method, trial)
    ) WITHOUT ROWID""",
)


def stored_scenario(database: Database, scenario: Scenario) -> Scenario:
    """Create the tables if there are none, and refuse a store with other settings.

    Returns the scenario as the store has it, which may be without this release's corrections.
    """
    settings = scenario.settings()
    if database.is_writable and _is_empty(database):
        with database.transaction():
            if _is_empty(database):  # a concurrent run may have been quicker
                for statement in _SCHEMA:
                    database.rows(statement)
                rows = [(name, json.dumps(value)) for name, value in settings.items()]
                database.write_rows("INSERT INTO settings VALUES (?, ?)", rows)
    stored = legacy.in_todays_terms(_read_settings(database), scenario)
    if scenario.channels.function is not None and _have_the_same_draws(stored, settings):
        stored["channel"] = settings["channel"]  # `StoredSetting` compares the functions
    if scenario.knowledge.function is not None and "function " in str(stored.get("estimator")):
        stored["estimator"] = settings["estimator"]
    if stored == settings:
        return scenario
    if old := legacy.uncorrected(scenario, stored, database.path):
        return old
    changes = [
        f"{name} is {stored.get(name)!r} there and {settings.get(name)!r} here"
        for name in {**settings, **stored}
        if stored.get(name) != settings.get(name)
    ]
    raise InputError(
        f"the store {database.path} was made with different settings: {'; '.join(changes)}. "
        "Use those settings, or another path"
    )


def _is_empty(database: Database) -> bool:
    return not database.value("SELECT count(*) FROM sqlite_master")


def _read_settings(database: Database) -> dict[str, object]:
    if database.value("PRAGMA application_id") != APPLICATION_ID:
        raise InputError(
            f"{database.path} is a database, but not a simulation store; choose another path"
        )
    if (version := database.value("PRAGMA user_version")) != VERSION:
        raise InputError(
            f"{database.path} has store format {version}, and this release reads format "
            f"{VERSION}; upgrade gobmd_cplex"
        )
    return {name: json.loads(text) for name, text in database.rows("SELECT * FROM settings")}


def _have_the_same_draws(*settings: dict[str, object]) -> bool:
    """Compare the digests of the first draws, with which a channel function's name ends."""
    return len({str(each.get("channel")).rpartition(", ")[2] for each in settings}) == 1
