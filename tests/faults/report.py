"""Results as Markdown tables."""

from collections import Counter, defaultdict
from statistics import median

from checker import VIOLATIONS

COUNTS = ["faults", "accepted", "refused", "unknown", *VIOLATIONS]
COUNTS += ["duplicated", "duplicated gracefully"]


def table(head, rows):
    lines = [head, ["---"] + ["--:"] * (len(head) - 1), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def counts(results):
    rows = {result.broker: result.counts for result in results}
    if len(rows) > 1:
        rows["all"] = sum(rows.values(), Counter())
    return table(
        ["broker", *COUNTS],
        [[name, *(f"{row[key]:,}" for key in COUNTS)] for name, row in rows.items()],
    )


def times(results, measure):
    """The median and the longest of a Round's `measure`, by fault and broker."""
    seconds = defaultdict(lambda: defaultdict(list))
    for result in results:
        for this in result.rounds:
            name = (
                "two at once"
                if len(this.faults) > 1
                else "".join(this.faults) or "no fault"
            )
            seconds[name][result.broker].append(getattr(this, measure))

    def cell(values):
        if None in values:
            return "never"
        return f"{median(values):.1f} / {max(values):.1f}" if values else ""

    brokers = [result.broker for result in results]
    rows = [
        [name, *(cell(seconds[name][b]) for b in brokers)] for name in sorted(seconds)
    ]
    return table([f"seconds until {measure}, median / longest", *brokers], rows)


def report(results):
    accepted = sum((Counter(result.accepted) for result in results), Counter())
    parts = [counts(results), times(results, "resumed"), times(results, "recovered")]
    parts.append(
        "Accepted: " + ", ".join(f"{name} {n:,}" for name, n in accepted.items())
    )
    parts += [
        f"FAILED on {r.broker}: {problem}" for r in results for problem in r.problems
    ]
    return "\n\n".join(parts)
