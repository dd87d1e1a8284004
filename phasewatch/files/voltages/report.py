"""What a read understood and what it dropped, for the user to check."""

from collections import Counter, defaultdict

from phasewatch.files.tables.source import printable, some

TOPICS = ("Read", "Layout", "Unit", "Time", "Interval", "Devices", "Readings", "Ignored", "Note", "Dropped")
_MOST_LINES = 6


class Report:
    def __init__(self) -> None:
        self.facts: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        """Topic -> fact -> the tables that it holds for."""
        self.dropped: Counter[str] = Counter()
        """Reason -> readings."""
        self._examples: dict[str, str] = {}

    def say(self, topic: str, fact: str, origin: str = "") -> None:
        self.facts[topic][fact] += [origin] if origin else []

    def drop(self, reason: str, count: int, example: str) -> None:
        if count:
            self.dropped[reason] += int(count)
            self._examples.setdefault(reason, example)

    @property
    def has_losses(self) -> bool:
        """Whether anything in the input does not count."""
        return bool(self.dropped or self.facts["Ignored"] or self.facts["Note"])

    def __str__(self) -> str:
        tables = {origin for origins in self.facts["Layout"].values() for origin in origins}
        lines = []
        for topic in TOPICS:
            facts = [
                fact if set(origins) in (set(), tables) else f"{fact} ({some(dict.fromkeys(origins), 2)})"
                for fact, origins in self.facts[topic].items()
            ]
            if topic == "Dropped":
                facts = [f"{n:,}: {reason} (first: {self._examples[reason]})" for reason, n in self.dropped.items()]
            elif len(facts) > _MOST_LINES:
                facts[_MOST_LINES:] = [f"... and {len(facts) - _MOST_LINES:,} more"]
            lines += [f"{'' if k else topic:<9}{printable(fact)}" for k, fact in enumerate(facts)]
        return "\n".join(lines)
