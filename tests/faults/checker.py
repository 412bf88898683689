"""Judges what was handled against what was published. It does no I/O."""

import zlib
from array import array
from collections import Counter
from enum import IntEnum

UNREADABLE = -1  # the number of a message that has none
# Any of these fails a run. A duplicate does not, unless it is also `repeated`.
VIOLATIONS = ("lost", "corrupted", "unexpected", "out of order", "early", "repeated")


class Outcome(IntEnum):
    PENDING = 0
    ACCEPTED = 1  # it must arrive
    REFUSED = 2  # it must not
    UNKNOWN = 3  # it may


def digest(text):
    return zlib.crc32(text.encode(errors="surrogatepass"))


class Account:
    """One workload's messages, numbered from 0 in the order of their publishes."""

    def __init__(self, exactly_once=False):
        self._exactly_once = exactly_once
        self._outcomes = bytearray()
        self._digests = array("L")
        self._due = array("d")
        self._keys = {}
        self._first_handled = {}  # its time by number, in the order of handling
        self._duplicates = []
        self._corrupted = []
        self._strangers = []
        self.pending = set()
        self.owed = set()  # accepted, and not yet handled
        self.accepted = 0
        self.newest_handled = -1

    def __len__(self):
        return len(self._outcomes)

    def publishing(self, text, key=None, due=0.0):
        """Enters the next number. A key's next publish must wait for this one's outcome."""
        number = len(self)
        self._outcomes.append(Outcome.PENDING)
        self._digests.append(digest(text))
        self._due.append(due)
        if key is not None:
            self._keys[number] = key
        self.pending.add(number)

    def published(self, number, outcome):
        self.pending.remove(number)
        self._outcomes[number] = outcome
        if outcome == Outcome.ACCEPTED:
            self.accepted += 1
            if number not in self._first_handled:
                self.owed.add(number)

    def handled(self, number, found_digest, at):
        """An app's success. Calls come in the order in which the apps handled them."""
        if number >= len(self):
            self._strangers.append(number)
        elif number < 0 or found_digest != self._digests[number]:
            self._corrupted.append(number)
        elif number in self._first_handled:
            self._duplicates.append(number)
        else:
            self._first_handled[number] = at
            self.owed.discard(number)
            self.newest_handled = max(self.newest_handled, number)

    def outcomes(self):
        return Counter({o.name.lower(): self._outcomes.count(o) for o in Outcome})

    def findings(self, excuses=()):
        """The numbers of the messages in each kind of trouble.

        `excuses` are the (start, end) times in which a success may have gone unrecorded, so
        that even an exactly-once message may come again.
        """
        first = self._first_handled

        def excused(number):
            return any(start <= first[number] <= end for start, end in excuses)

        refused = [n for n in first if self._outcomes[n] == Outcome.REFUSED]
        watched = self._duplicates if self._exactly_once else []
        return {
            "lost": sorted(self.owed),
            "corrupted": list(self._corrupted),
            "unexpected": self._strangers + refused,
            "out of order": list(self._overtaken()),
            "early": [n for n, at in first.items() if at < self._due[n]],
            "repeated": [n for n in watched if not excused(n)],
            "duplicated": list(self._duplicates),
        }

    def _overtaken(self):
        """Only first successes count. A publish that failed has no place in the order."""
        newest = {}
        for number in self._first_handled:
            key = self._keys.get(number)
            if key is None or self._outcomes[number] != Outcome.ACCEPTED:
                continue
            if number < newest.get(key, -1):
                yield number
            else:
                newest[key] = number
