"""Whether a method, or a channel function, is the one whose trials a store holds."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...errors import InputError, warn
from ...parallel.fingerprint import CODE, Fingerprint, differing, listed
from ..methods import CHANNEL, StudyMethod, identity, user_code_in
from .database import Database

_CHANNEL_ID = 0  # its row among the fingerprints; the methods' numbers begin at 1


@dataclass
class StoredFingerprint:
    """This records what a function held at its first trial, and what it has changed in itself.

    The second part lets a function that counts its calls resume. Those values are not compared,
    and only the replay of stored trials shows whether they matter.
    """

    digests: dict[str, str]
    changing: set[str] = field(default_factory=set)

    @classmethod
    def from_json(cls, text: str) -> "StoredFingerprint":
        parts = json.loads(text)
        return cls(parts["held"], {*parts["moving"], *parts["later"]})

    def to_json(self) -> str:
        return json.dumps({"held": self.digests, "moving": sorted(self.changing), "later": {}})

    def differences(self, now: Mapping[str, str]) -> list[str]:
        """Return the paths that differ. Bytecode counts only under the same Python."""
        same_python = any(path.endswith(CODE) for path in self.digests)
        paths = differing(self.digests, now)
        return [path for path in paths if same_python or ".<code " not in path]

    def mismatches(self, now: Mapping[str, str]) -> list[str]:
        """Return the differences that lie outside what the function changes itself."""
        return [
            path
            for path in self.differences(now)
            if not self.changing
            & ({path} if path in self.digests and path in now else _parents(path))
        ]


def _changed_paths(before: Mapping[str, str], after: Mapping[str, str]) -> set[str]:
    """Return the values that changed, and the containers that gained or lost an item."""
    common = before.keys() & after.keys()
    return {
        path if path in common else max(_parents(path) & common, key=len)
        for path in differing(before, after)
    }


def _parents(path: str) -> set[str]:
    return {path[:k] for k, letter in enumerate(path) if letter in ".["}


class StoredFunction(ABC):
    """Trials depend on this function. Until it has some, the last run to claim it wins."""

    id: int | None  # None until the store knows it

    def __init__(self, database: Database, label: str, code: object, is_assumed: bool) -> None:
        self._database, self.label, self._code = database, label, code
        self.is_assumed = is_assumed
        self._fingerprint = Fingerprint(code)
        self._digests = self._fingerprint.digests if code else {}

    @abstractmethod
    def has_trials(self) -> bool: ...

    @abstractmethod
    def refusal(self, difference: str) -> InputError: ...

    @abstractmethod
    def _other_identity(self) -> str | None:
        """Say how the stored name and source differ from this function's, if they do."""

    @abstractmethod
    def _write_identity(self) -> None: ...

    def check(self) -> None:
        """Refuse stored trials that are another function's, and say what cannot be checked."""
        if self.has_trials() and not self.is_assumed:
            self.confirm()
            if self._stored() is not None:
                return
            if self._fingerprint.has_data:
                warn(
                    f"the store {self._database.path} does not record what {self.label!r} held. "
                    "If a sample of its trials comes out the same, they are all taken to come "
                    "from the function as it is now"
                )
        if opaque := self._fingerprint.opaque:
            warn(
                f"the store cannot look inside the {', '.join(sorted(opaque))} that "
                f"{self.label!r} holds, and may not notice when that changes"
            )

    def confirm(self) -> None:
        """Refuse the store if it has another function here, as a concurrent run may make it."""
        if difference := self._other_identity():
            raise self.refusal(difference)
        if (stored := self._stored()) and (paths := stored.mismatches(self._digests)):
            raise self.refusal(f"they differ in {listed(paths)}")

    def differences(self) -> list[str]:
        stored = self._stored()
        return stored.differences(self._digests) if stored else []

    @property
    def is_recorded(self) -> bool:
        return not self.is_assumed and self.has_trials() and self._stored() is not None

    def claim(self) -> None:
        """Record this function as the source of the trials. It needs a transaction."""
        if self.has_trials() and not self.is_assumed:
            self.confirm()
        if not self.is_recorded:
            self._write_identity()
            earlier = self._stored() if self.is_assumed else None
            self._write(StoredFingerprint(self._digests, earlier.changing if earlier else set()))

    def new_changes(self) -> set[str]:
        """Return what the function has changed in itself during this run, and in no earlier one."""
        if not self._code or (stored := self._stored()) is None:
            return set()
        return _changed_paths(self._digests, Fingerprint(self._code).digests) - stored.changing

    def record_changes(self, paths: set[str]) -> None:
        if paths and (stored := self._stored()):
            self._write(StoredFingerprint(stored.digests, stored.changing | paths))

    def _stored(self) -> StoredFingerprint | None:
        if not self._database.value("SELECT 1 FROM sqlite_master WHERE name = 'holdings'"):
            return None
        text = self._database.value("SELECT json FROM holdings WHERE method = ?", self.id)
        return StoredFingerprint.from_json(text) if text else None

    def _write(self, stored: StoredFingerprint) -> None:
        self._database.rows(
            "CREATE TABLE IF NOT EXISTS holdings (method INTEGER PRIMARY KEY, json TEXT NOT NULL)"
        )
        self._database.rows("REPLACE INTO holdings VALUES (?, ?)", self.id, stored.to_json())


class StoredMethod(StoredFunction):
    def __init__(
        self, database: Database, label: str, method: StudyMethod, is_assumed: bool
    ) -> None:
        super().__init__(database, label, user_code_in(method), is_assumed)
        self.method, self._identity, self.id = method, identity(method), None

    def has_trials(self) -> bool:
        self.id = self._database.value("SELECT id FROM methods WHERE label = ?", self.label)
        return bool(
            self._database.value("SELECT 1 FROM outcomes WHERE method = ? LIMIT 1", self.id)
        )

    def _other_identity(self) -> str | None:
        stored = self._database.value("SELECT identity FROM methods WHERE id = ?", self.id)
        return None if stored == self._identity else f"{stored} there, and {self._identity} here"

    def _write_identity(self) -> None:
        self._database.rows("INSERT OR IGNORE INTO methods VALUES (NULL, ?, NULL)", self.label)
        self.id = self._database.value("SELECT id FROM methods WHERE label = ?", self.label)
        self._database.rows("UPDATE methods SET identity = ? WHERE id = ?", self._identity, self.id)

    def refusal(self, difference: str) -> InputError:
        return InputError(
            f"the store {self._database.path} has a different method under the label "
            f"{self.label!r}: {difference}. Give the new one another label or, if its answers are "
            "the same, name it in assume_same (--assume-same)"
        )


class StoredChannel(StoredFunction):
    """This is the channel function. Its source and first draws are among the store's settings."""

    def __init__(self, database: Database, function: object, is_assumed: bool) -> None:
        super().__init__(database, CHANNEL, function, is_assumed)
        self.id, self.description = _CHANNEL_ID, ""

    def has_trials(self) -> bool:
        return bool(self._database.value("SELECT 1 FROM outcomes LIMIT 1"))

    def _other_identity(self) -> str | None:
        text = self._database.value("SELECT json FROM settings WHERE name = 'channel'")
        stored = json.loads(text)
        return (
            None if stored == self.description else f"{stored} there, and {self.description} here"
        )

    def _write_identity(self) -> None:
        text = json.dumps(self.description)
        self._database.rows("UPDATE settings SET json = ? WHERE name = 'channel'", text)

    def refusal(self, difference: str) -> InputError:
        return InputError(
            f"the store {self._database.path} was made with a different channel function: "
            f"{difference}. Use another path or, if its draws are the same, name {CHANNEL!r} in "
            "assume_same (--assume-same)"
        )
