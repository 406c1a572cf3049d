"""Facts to print: rows for a person, and the same as values for --json."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Summary:
    rows: list[tuple[str, str]] = field(default_factory=list)
    values: dict[str, Any] = field(default_factory=dict)
    headline: str = ""  # stands for the rows in a batch

    def add(self, label: str, text: str, **values: Any) -> None:
        self.rows.append((label, text))
        self.values |= values

    def add_notes(self, notes: Sequence[str]) -> None:
        self.rows += [("note", note) for note in notes]
        self.values["notes"] = [*self.values.get("notes", ()), *notes]

    def to_dict(self) -> dict[str, Any]:
        return self.values

    def __str__(self) -> str:
        return "\n".join(f"{label:<9}{text}" for label, text in self.rows)
