"""What an undo does, or would do, in counts and in words."""

from collections import Counter
from typing import Any

from app.engine.common.wording import amount, listing

_DEEDS = {
    "readings_withdrawn": ("withdraws", "withdrew", "reading", ""),
    "events_withdrawn": ("withdraws", "withdrew", "event", ""),
    "readings_restored": ("restores", "restored", "reading", " that it changed"),
    "events_restored": ("restores", "restored", "assumed replacement", ""),
    "spares_returned": ("returns", "returned", "spare", " to stock"),
    "assets_restored": ("restores", "restored", "asset", " that it described"),
    "assets_removed": ("removes", "removed", "asset", " that it made"),
}
COUNTS = ("assets", *_DEEDS, "assets_kept", "corrections_kept", "records_shared")
_NOUNS = {"asset_type": "type", "plant": "plant setting"}
_SETTING_VERBS = {"restored": ("restores", "restored"), "removed": ("removes", "removed")}


def _deeds(counts: Counter[str], tense: int) -> list[str]:
    deeds = [
        f"{verbs[tense]} {amount(counts[name], noun)}{rest}"
        for name, (*verbs, noun, rest) in _DEEDS.items()
        if counts[name]
    ]
    for name, count in sorted(counts.items()):
        kind, _, outcome = name.partition("/")
        if count and outcome in _SETTING_VERBS:
            deeds.append(f"{_SETTING_VERBS[outcome][tense]} {amount(count, _NOUNS.get(kind, kind))}")
    return deeds


def _summary(counts: Counter[str], *, dry_run: bool) -> str:
    nothing = "changes nothing" if dry_run else "changed nothing"
    sentences = [f"Undoing this import {listing(_deeds(counts, int(not dry_run)) or [nothing])}."]
    if kept := counts["assets_kept"]:
        sentences.append(
            f"Of the assets that it made, {kept:,} {'stays' if kept == 1 else 'stay'} for what came later."
        )
    if kept := counts["records_shared"]:
        sentences.append(f"Another import also holds {amount(kept, 'record')}, which will go only when that is undone.")
    if kept := counts["corrections_kept"]:
        sentences.append(f"{amount(kept, 'later correction')} {'stays' if kept == 1 else 'stay'}.")
    return " ".join(sentences)


def result(import_id: str, counts: Counter[str], warnings: list[str], *, dry_run: bool) -> dict[str, Any]:
    """A setting is counted under its kind and its outcome, as in `part/restored`."""
    settings = {
        f"settings_{outcome}": sum(count for name, count in counts.items() if name.endswith(f"/{outcome}"))
        for outcome in _SETTING_VERBS
    }
    words = {"summary": _summary(counts, dry_run=dry_run), "warnings": warnings}
    return {"import_id": import_id, "dry_run": dry_run} | {name: counts[name] for name in COUNTS} | settings | words
