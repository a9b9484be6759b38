"""Finished calls of an external function, in SQLite.

Format 1, which every later release must open: the pragmas `application_id` and `user_version`, a
table `model` with one row, and a table `calls`. `inputs` and `output` are JSON.
"""

import json
import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT = 1
_APPLICATION = int.from_bytes(b"RLJX")
_TABLES = (
    "CREATE TABLE model (name TEXT NOT NULL, identity TEXT NOT NULL)",
    "CREATE TABLE calls (inputs TEXT PRIMARY KEY, output TEXT, failure TEXT, seconds REAL)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
_LOCK_SECONDS = 60


def key_of(arguments: dict[str, Any]) -> str:
    return json.dumps(arguments, sort_keys=True, default=lambda array: array.tolist())


class Store:
    """Each call is committed as it finishes. With no `path`, the store lives in memory."""

    def __init__(self, path: Path | None, name: str, identity: str) -> None:
        self._path = path
        with self._translating():
            self._database = sqlite3.connect(
                path or ":memory:",
                timeout=_LOCK_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
            weakref.finalize(self, self._database.close)
            # One transaction, so that a kill or a second process never meets half a header.
            with self._database:
                self._database.execute("BEGIN IMMEDIATE")
                if self._one("SELECT count(*) FROM sqlite_master") == (0,):
                    for statement in _TABLES:
                        self._database.execute(statement)
                    self._database.execute("INSERT INTO model VALUES (?, ?)", (name, identity))
                self._check(name, identity)

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"The store {self._path} cannot be used: {error}.") from None
        except sqlite3.DatabaseError as error:
            raise ValueError(
                f"{self._path} is damaged, or is not a store of calls ({error}). Name another file."
            ) from None

    def _one(self, query: str, *values: Any) -> Any:
        return self._database.execute(query, values).fetchone()

    def _check(self, name: str, identity: str) -> None:
        if self._one("PRAGMA application_id") != (_APPLICATION,):
            raise ValueError(f"{self._path} is another program's database. Name another file.")
        if (found := self._one("PRAGMA user_version")[0]) > FORMAT:
            raise ValueError(
                f"The store {self._path} has format {found}, and this release reads up to "
                f"{FORMAT}. Upgrade relia-jax."
            )
        written, known = self._one("SELECT name, identity FROM model")
        if (written, known) != (name, identity):
            other = repr(written) if written != name else f"a different version of {name!r}"
            raise ValueError(
                f"The store {self._path} was written for another model: {other}. Name a new file. "
                f"If you know that the results are the same, keep the name {written!r} and pass "
                f"version={known!r}."
            )

    def find(self, key: str) -> tuple[Any, str | None] | None:
        """The output and the failure of a call, one of them None; or None if it is not here."""
        with self._translating():
            row = self._one("SELECT output, failure FROM calls WHERE inputs = ?", key)
        return row and (row[0] and json.loads(row[0]), row[1])

    def add(self, key: str, output: Any, failure: str | None, seconds: float) -> None:
        row = key, None if failure else json.dumps(output.tolist()), failure, seconds
        with self._translating():
            self._database.execute("INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)", row)
