"""What an import has taken and refused so far."""

from dataclasses import dataclass, field
from typing import Any

from app.errors import Problem
from app.files.loading.entries import Rejection

MOST_REJECTIONS_LISTED = 1000
_MOST_FLAGS = 5  # Kinds, each of which becomes a warning.


@dataclass
class Tally:
    accepted: int = 0
    duplicates: int = 0
    rejected_count: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    flagged: dict[str, int] = field(default_factory=dict)
    assets: set[str] = field(default_factory=set)
    assets_created: int = 0
    machines_created: set[str] = field(default_factory=set)
    warnings: dict[str, None] = field(default_factory=dict)

    def reject(self, rejection: Rejection) -> None:
        self.rejected_count += 1
        self.rejected.append(rejection)
        if len(self.rejected) >= 4 * MOST_REJECTIONS_LISTED:
            self.rejected = sorted(self.rejected)[:MOST_REJECTIONS_LISTED]

    def count(self, rows: list[int], result: Any) -> None:
        """`result` is a problem, or a stored record and whether it is new."""
        if isinstance(result, Problem):
            for row in rows:
                self.reject(Rejection(row, result.detail))
        elif not result[1]:
            self.duplicates += len(rows)
        else:
            self.accepted += len(rows)
            if (flag := result[0].flag) and (flag in self.flagged or len(self.flagged) < _MOST_FLAGS):
                self.flagged[flag] = self.flagged.get(flag, 0) + 1
