import pytest

from checker import UNREADABLE, Account, Outcome, digest
from journal import Journal

ACCEPTED, REFUSED, UNKNOWN = Outcome.ACCEPTED, Outcome.REFUSED, Outcome.UNKNOWN


def account_of(outcomes, handled, keys=None, exactly_once=False):
    """Message n has the text of n, and the nth handling is at time n."""
    account = Account(exactly_once)
    for number, outcome in enumerate(outcomes):
        account.publishing(str(number), keys and keys[number])
        account.published(number, outcome)
    for at, number in enumerate(handled):
        account.handled(number, digest(str(number)), at)
    return account


def trouble(account, excuses=()):
    return {kind: found for kind, found in account.findings(excuses).items() if found}


@pytest.mark.parametrize(
    ("outcomes", "handled", "expected"),
    [
        ([ACCEPTED, ACCEPTED], [1, 0], {}),
        ([ACCEPTED, ACCEPTED], [1], {"lost": [0]}),
        ([ACCEPTED, ACCEPTED], [1, 1], {"lost": [0], "duplicated": [1]}),
        ([UNKNOWN, UNKNOWN], [1], {}),
        ([UNKNOWN], [0, 0, 0], {"duplicated": [0, 0]}),
        ([REFUSED, REFUSED], [1], {"unexpected": [1]}),
        ([ACCEPTED], [0, 1], {"unexpected": [1]}),
        ([ACCEPTED], [UNREADABLE], {"lost": [0], "corrupted": [UNREADABLE]}),
    ],
)
def test_what_must_may_and_must_not_arrive(outcomes, handled, expected):
    assert trouble(account_of(outcomes, handled)) == expected


@pytest.mark.parametrize(
    ("keys", "handled", "overtaken"),
    [
        ("aaa", [0, 1, 2], []),
        ("aaa", [0, 2, 1], [1]),
        ("aaa", [2, 0, 1], [0, 1]),
        ("aba", [1, 0, 2], []),
        ("aba", [2, 1, 0], [0]),
        ("aaa", [0, 1, 0, 1, 2], []),
        ("aaa", [1, 0, 1, 2], [0]),
    ],
)
def test_order_is_that_of_each_keys_first_successes(keys, handled, overtaken):
    account = account_of([ACCEPTED] * 3, handled, keys)
    assert account.findings()["out of order"] == overtaken


def test_a_publish_that_failed_neither_breaks_the_order_nor_hides_a_break():
    outcomes = [ACCEPTED, UNKNOWN, ACCEPTED]
    assert trouble(account_of(outcomes, [0, 2, 1], "aaa")) == {}
    assert trouble(account_of(outcomes, [2, 1, 0], "aaa")) == {"out of order": [0]}


def test_a_changed_message_is_no_delivery_and_an_intact_one_does_not_excuse_it():
    account = account_of([ACCEPTED], [])
    account.handled(0, digest("0 "), 0)
    assert trouble(account) == {"lost": [0], "corrupted": [0]}
    account.handled(0, digest("0"), 1)
    assert trouble(account) == {"corrupted": [0]}


@pytest.mark.parametrize(
    ("outcome", "expected"), [(ACCEPTED, {}), (REFUSED, {"unexpected": [0]})]
)
def test_a_message_may_arrive_before_its_publish_is_answered(outcome, expected):
    account = Account()
    account.publishing("0")
    account.handled(0, digest("0"), 0)
    account.published(0, outcome)
    assert trouble(account) == expected


def test_a_delayed_message_must_not_be_early():
    account = Account()
    for number, at in enumerate([4.9, 5.0]):
        account.publishing("", due=5.0)
        account.handled(number, digest(""), at)
    assert trouble(account) == {"early": [0]}


def test_exactly_once_is_excused_by_the_time_of_the_first_success_alone():
    account = account_of([ACCEPTED] * 2, [0, 1, 0, 1], exactly_once=True)
    assert account.findings()["repeated"] == [0, 1]
    assert account.findings([(0.5, 3)])["repeated"] == [0]
    assert trouble(account, [(0, 1)]) == {"duplicated": [0, 1]}


def test_the_journal_gives_each_record_of_all_writers_once_and_in_order(tmp_path):
    reader, one, other = (Journal(tmp_path / "journal") for _ in range(3))
    one.note("exactly-once", 0, ["7 é", "junk"])
    other.note("plain", 1, ["3 x"])
    assert [record[:4] for record in reader.news()] == [
        ("exactly-once", 0, 7, digest("7 é")),
        ("exactly-once", 0, UNREADABLE, digest("junk")),
        ("plain", 1, 3, digest("3 x")),
    ]
    assert list(reader.news()) == []
