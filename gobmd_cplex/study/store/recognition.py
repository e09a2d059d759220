"""What a store records of a function, to tell it from another one."""

import functools
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, warn
from ...parallel.fingerprint import CODE, Fingerprint, differing, listed
from ...problem.arrays import Array, Flags
from ..draws.scenario import Scenario
from ..methods import (
    CHANNEL,
    ESTIMATOR,
    StudyMethod,
    cut_batch_size,
    identity,
    user_code_in,
    without_sources,
)
from . import legacy
from .database import Database
from .outcomes import read_outcomes

_IDS = {CHANNEL: 0, ESTIMATOR: -1}  # their rows among the fingerprints; methods count from 1


@dataclass
class StoredFingerprint:
    """A record of what a function held at its first trial, and what it has changed in itself.

    The second part lets a function that counts its calls resume. Those values are not compared,
    and only the replay of stored trials shows whether they matter.
    """

    digests: dict[str, str]
    changing: set[str] = field(default_factory=set)
    is_of_130: bool = False  # 1.3.0 or an earlier release wrote it

    @classmethod
    def from_json(cls, text: str) -> "StoredFingerprint":
        parts = json.loads(text)
        return cls(parts["held"], {*parts["moving"], *parts["later"]}, "revision" not in parts)

    def to_json(self) -> str:
        parts = {"held": self.digests, "moving": sorted(self.changing), "later": {}}
        return json.dumps(parts if self.is_of_130 else parts | {"revision": 2})

    @property
    def has_comparable_code(self) -> bool:
        """Tell whether it has bytecode of the Python that is running."""
        return any(path.endswith(CODE) for path in self.digests)

    def differences(self, now: Mapping[str, str]) -> list[str]:
        """Return the paths that differ. Bytecode counts only under the same Python."""
        paths, counts_code = differing(self.digests, now), self.has_comparable_code
        return [path for path in paths if counts_code or ".<code " not in path]

    def mismatches(self, now: Mapping[str, str]) -> list[str]:
        """Return the differences that lie outside what the function changes itself."""
        return [path for path in self.differences(now) if not self._is_own_change(path, now)]

    def _is_own_change(self, path: str, now: Mapping[str, str]) -> bool:
        if path in self.digests and path in now:
            return path in self.changing
        return not self.changing.isdisjoint(_parents(path))  # an item was added or removed


def _changed_paths(before: Mapping[str, str], after: Mapping[str, str]) -> set[str]:
    """Return the values that changed, and the containers that gained or lost an item."""
    common = before.keys() & after.keys()
    changed = set(differing(before, after))
    containers = {max(_parents(path) & common, key=len) for path in changed - common}
    return (changed & common) | containers


def _parents(path: str) -> set[str]:
    return {path[:k] for k, letter in enumerate(path) if letter in ".["}


class StoredFunction(ABC):
    """Trials depend on this function. Until it has some, the last run to record it wins."""

    id: int | None  # None until the store knows it
    _identity: str  # its name, with a digest of its source

    def __init__(self, database: Database, label: str, code: object, is_assumed: bool) -> None:
        self.label, self.is_assumed = label, is_assumed
        self._database, self._code = database, code
        self._fingerprint = Fingerprint(code)
        self._digests = self._fingerprint.digests if code else {}

    @abstractmethod
    def has_trials(self) -> bool: ...

    @abstractmethod
    def refusal(self, difference: str) -> InputError: ...

    @abstractmethod
    def _stored_identity(self) -> str: ...

    @abstractmethod
    def _write_identity(self) -> None: ...

    def compare_with_stored(self) -> None:
        """Refuse stored trials that are another function's, and say what cannot be checked."""
        if self.has_trials() and not self.is_assumed:
            self.refuse_if_replaced()
            if self._stored() is not None:
                return
            if self._fingerprint.has_data:
                legacy.warn_of_missing_fingerprint(self._database.path, self.label)
        if opaque := self._fingerprint.opaque:
            warn(
                f"the store cannot look inside the {', '.join(sorted(opaque))} that "
                f"{self.label!r} holds, and may not notice when that changes"
            )

    def refuse_if_replaced(self) -> None:
        """Refuse the store if it has another function here, as a concurrent run may make it."""
        stored, there, here = self._stored(), self._stored_identity(), self._identity
        # The source also changes with a comment, so it decides only where the bytecode cannot.
        compared = without_sources if stored and stored.has_comparable_code else str
        if compared(there) != compared(here):
            raise self.refusal(f"{there} there, and {here} here")
        if stored and (paths := stored.mismatches(self._digests_like(stored))):
            raise self.refusal(f"they differ in {listed(paths)}")

    def differences(self) -> list[str]:
        stored = self._stored()
        return stored.differences(self._digests_like(stored)) if stored else []

    def _digests_like(self, stored: StoredFingerprint) -> dict[str, str]:
        return self._digests_of_130 if stored.is_of_130 and self._code else self._digests

    @functools.cached_property
    def _digests_of_130(self) -> dict[str, str]:
        return Fingerprint(self._code, as_in_130=True).digests

    @property
    def is_recorded(self) -> bool:
        """Tell whether the store has this function's trials, and an up-to-date record of it."""
        stored = self._stored() if not self.is_assumed and self.has_trials() else None
        if stored is None or not self._code:
            return stored is not None
        has_code = StoredFingerprint(self._digests).has_comparable_code
        is_current = not stored.is_of_130 and stored.has_comparable_code == has_code
        return is_current and self._stored_identity() == self._identity

    def _may_have_trials_of_130(self) -> bool:
        if self.is_assumed or not self.has_trials():
            return False
        stored = self._stored()
        return stored is None or stored.is_of_130

    def record_as_source(self) -> None:
        """Record this function as the source of the trials. It needs a transaction."""
        if self.has_trials() and not self.is_assumed:
            self.refuse_if_replaced()
        if not self.is_recorded:
            # The record of one of our own methods goes on saying which release made its trials.
            is_of_130 = not self._code and self._may_have_trials_of_130()
            self._write_identity()
            earlier = self._stored() if self.is_assumed or self.has_trials() else None
            changing = earlier.changing if earlier else set()
            self._write(StoredFingerprint(self._digests, changing, is_of_130))

    def new_changes(self) -> set[str]:
        """Return what the function has changed in itself during this run, and in no earlier one."""
        stored = self._stored() if self._code else None
        if stored is None:
            return set()
        now = Fingerprint(self._code).digests
        return _changed_paths(self._digests, now) - stored.changing

    def record_changes(self, paths: set[str]) -> None:
        if paths and (stored := self._stored()):
            self._write(StoredFingerprint(stored.digests, stored.changing | paths))

    def _stored(self) -> StoredFingerprint | None:
        if not self._database.has_table("holdings"):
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
        self,
        database: Database,
        label: str,
        method: StudyMethod,
        is_assumed: bool,
        scenario: Scenario,
    ) -> None:
        super().__init__(database, label, user_code_in(method), is_assumed)
        self.method, self.id = method, None
        self._identity, self._users = identity(method), scenario.channels.users
        self._fault = legacy.fault_up_to_130(scenario, self._identity)

    @property
    def fault_of_old_trials(self) -> str | None:
        """Say what may be wrong with the stored trials, if this method was corrected since."""
        return self._fault if self._fault and self._may_have_trials_of_130() else None

    def has_trials(self) -> bool:
        self.id = self._database.value("SELECT id FROM methods WHERE label = ?", self.label)
        return bool(
            self._database.value("SELECT 1 FROM outcomes WHERE method = ? LIMIT 1", self.id)
        )

    def load(self, snr_db: float, start: int, count: int, trials: int) -> tuple[Array, Flags]:
        """Return so many outcomes, and which of them are missing.

        A batch counts as missing unless it has just the length that a study of `trials` gives it.
        """
        size, stop = cut_batch_size(self.method), start + count
        first, last = start - start % size, stop + -stop % size  # whole batches
        key = snr_db, self.id
        outcomes, is_stored = read_outcomes(self._database, key, first, last, self._users)
        is_as_wanted = is_stored == (np.arange(first, last) < trials)
        missing = ~is_as_wanted.reshape(-1, size).all(axis=1).repeat(size)
        wanted = slice(start - first, stop - first)
        return outcomes[wanted], missing[wanted]

    def _stored_identity(self) -> str:
        return str(self._database.value("SELECT identity FROM methods WHERE id = ?", self.id))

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


class StoredSetting(StoredFunction):
    """The channel function or the estimator. Its identity is the setting that its label names."""

    def __init__(
        self, database: Database, label: str, code: object, identity: str, is_assumed: bool
    ) -> None:
        super().__init__(database, label, code, is_assumed)
        self.id, self._identity = _IDS[label], identity

    def has_trials(self) -> bool:
        return bool(self._database.value("SELECT 1 FROM outcomes LIMIT 1"))

    def _stored_identity(self) -> str:
        text = self._database.value("SELECT json FROM settings WHERE name = ?", self.label)
        return str(json.loads(text))

    def _write_identity(self) -> None:
        text = json.dumps(self._identity)
        self._database.rows("UPDATE settings SET json = ? WHERE name = ?", text, self.label)

    def refusal(self, difference: str) -> InputError:
        return InputError(
            f"the store {self._database.path} was made with a different {self.label} function: "
            f"{difference}. Use another path or, if its results are the same, name "
            f"{self.label!r} in assume_same (--assume-same)"
        )
