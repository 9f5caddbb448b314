"""What a run wants its user to know."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    topic: str
    message: str
    fallback: bool = False  # the result is worse than it should be, and the exit status says so

    def __str__(self) -> str:
        return f"{'FALLBACK' if self.fallback else 'Note'} ({self.topic}): {self.message}"


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
