"""A store's tables, and the check that its settings are those of a scenario."""

import json
from dataclasses import replace

from ...errors import InputError, warn
from ..draws.scenario import Scenario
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
_UNCORRECTED = {
    "channel_power": "it took the channel function to have unit power",
    "noise_var": "it took N0 for the variance of real noise, so its SNR is 3.01 dB below the label",
    "pilot_noise": "the channel function's draws were also the pilots' noise",
}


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
    stored = _read_settings(database)
    if _has_the_channel(scenario, str(stored.get("channel"))):
        stored["channel"] = settings["channel"]
    corrections = scenario.corrections()
    if corrections and stored == {k: v for k, v in settings.items() if k not in corrections}:
        warn(
            f"the store {database.path} has trials of 1.1.0 or earlier, whose results are wrong: "
            f"{', and '.join(_UNCORRECTED[name] for name in corrections)}. They are read as they "
            "are, and none can be added. For corrected results, run the study with a new store"
        )
        return replace(scenario, is_corrected=False)
    changes = [
        f"{name} is {stored.get(name)!r} there and {settings.get(name)!r} here"
        for name in {**settings, **stored}
        if stored.get(name) != settings.get(name)
    ]
    if changes:
        raise InputError(
            f"the store {database.path} was made with different settings: {'; '.join(changes)}. "
            "Use those settings, or another path"
        )
    return scenario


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
    stored = {name: json.loads(text) for name, text in database.rows("SELECT * FROM settings")}
    return {"snr_per": "antenna", "pilots": None} | stored  # 1.0.0 had neither choice


def _has_the_channel(scenario: Scenario, stored: str) -> bool:
    """Compare the channels.

    Of a function only the first draws count; `StoredChannel` does the rest.
    """
    if scenario.channels.function is None:
        return stored in scenario.channels.names()
    return stored.rpartition(", ")[2] == next(scenario.channels.names()).rpartition(", ")[2]
