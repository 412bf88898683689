"""Signs up a user, and tells of it in the same transaction: signup.py DATABASE EMAIL"""

import json
import sqlite3
import sys
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Generic, TypeVar


@dataclass(frozen=True)
class Signup:
    email: str


Event = TypeVar("Event", bound=Signup)


@dataclass(frozen=True)
class Topic(Generic[Event]):
    name: str

    def publish(self, transaction: sqlite3.Connection, event: Event) -> None:
        """Subscribers get the event if the transaction commits, and only then."""
        row = (self.name, json.dumps(asdict(event)))
        transaction.execute("INSERT INTO outbox (topic, data) VALUES (?, ?)", row)


SIGNUPS = Topic[Signup]("signups")


def migrate(database: sqlite3.Connection) -> None:
    if not database.execute("PRAGMA table_info(users)").fetchall():
        outbox = Path(__file__).with_name("sqlite.sql").read_text()
        users = "CREATE TABLE users (email TEXT PRIMARY KEY);"
        database.executescript(f"BEGIN; {outbox} {users} COMMIT;")


def sign_up(database: sqlite3.Connection, email: str) -> None:
    with database:  # commits both rows, or neither
        SIGNUPS.publish(database, Signup(email))
        database.execute("INSERT INTO users (email) VALUES (?)", (email,))


def main(path: str, email: str) -> None:
    with closing(sqlite3.connect(path)) as database:
        migrate(database)
        try:
            sign_up(database, email)
        except sqlite3.IntegrityError:
            sys.exit(f"{email} has signed up before")


if __name__ == "__main__":
    main(*sys.argv[1:])
