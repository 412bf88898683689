"""Medians of the trials, beside their targets."""

import statistics
from dataclasses import dataclass, replace

from scenarios import MEASURES, SCENARIOS, Measure
from trial import Figures

# The trials of one sidecar, by scenario.
Trials = dict[str, list[Figures]]

# By the end of a figure's name. Less is better, but for a rate.
RATE = "_per_s"
UNITS = {RATE: "/s", "_us": " µs", "_ms": " ms", "_mb": " MB", "_percent": "%"}


@dataclass(frozen=True)
class Row:
    measure: Measure
    pillion: float | None
    peer: float | None
    times_better: float | None
    met: bool | None
    relay: float | None = None

    @property
    def unit(self) -> str:
        figure = self.measure.figure
        return next(unit for end, unit in UNITS.items() if figure.endswith(end))


def median(trials: list[Figures], figure: str) -> float | None:
    """Nothing unless every trial has the figure: those without are the worst."""
    if not trials or any(figure not in trial for trial in trials):
        return None
    return statistics.median(trial[figure] for trial in trials)


def judge(measure: Measure, pillion: Trials, peer: Trials) -> Row:
    ours = median(pillion[measure.scenario], measure.figure)
    if measure.under is not None:
        met = None if ours is None else ours < measure.under
        return Row(measure, ours, None, None, met)
    stand_in = SCENARIOS[measure.scenario].peer_runs or measure.scenario
    rival = pillion.get(measure.against) if measure.against else peer.get(stand_in)
    theirs = median(rival or [], measure.figure)
    if not ours or not theirs:
        return Row(measure, ours, theirs, None, None)
    ratio = ours / theirs if measure.figure.endswith(RATE) else theirs / ours
    met = None if measure.times is None else ratio >= measure.times
    return Row(measure, ours, theirs, ratio, met)


def limit_of(measure: Measure, relay: Trials) -> float | None:
    return median(relay.get(SCENARIOS[measure.scenario].relay_runs, []), measure.figure)


def rows(pillion: Trials, peer: Trials, relay: Trials) -> list[Row]:
    return [
        replace(judge(each, pillion, peer), relay=limit_of(each, relay))
        for each in MEASURES
        if each.scenario in pillion
    ]


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    return (f"{value:,.0f}" if value >= 100 else f"{value:.3g}") + unit


def cells(row: Row) -> list[str]:
    measure, unit = row.measure, row.unit
    limit = "" if measure.under is None else f"under {amount(measure.under, unit)}"
    return [
        measure.title,
        amount(row.relay, unit),
        amount(row.pillion, unit),
        amount(row.peer, unit),
        amount(row.times_better, ""),
        limit or amount(measure.times, ""),
        {True: "yes", False: "**no**", None: ""}[row.met],
    ]


def markdown(table: list[Row]) -> str:
    lines = [
        ["Measure", "Relay", "pillion", "Peer", "Times better", "Target", "Met"],
        ["---", "--:", "--:", "--:", "--:", "--:", "---"],
        *map(cells, table),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def counts(name: str, trials: Trials) -> str:
    every = [trial for runs in trials.values() for trial in runs]
    published, delivered, duplicates = (
        sum(trial[count] for trial in every)
        for count in ("published", "delivered", "duplicates")
    )
    return (
        f"{name}: {published:,} published, {delivered:,} delivered intact, "
        f"{duplicates:,} duplicates."
    )
