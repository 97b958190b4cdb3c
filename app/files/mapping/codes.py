"""What a plant's work codes mean, and which rows to leave out."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from app.engine.common.wording import listing
from app.errors import Invalid
from app.files.mapping.layout import Column, Layout
from app.files.mapping.vocabulary import EVENT_OF, LIKELY_MEANING
from app.files.options import ImportOptions
from app.parsing.words import code, text, word

MOST_CODES = 40


@dataclass(frozen=True)
class Code:
    code: str
    rows: int
    """In the sample."""
    meaning: str | None
    suggestion: str | None
    """What such a code usually means. It is offered, and never assumed."""


def meanings(options: ImportOptions) -> dict[str, str]:
    """By `code`. The plant's own come before the usual words."""
    return {**EVENT_OF, **{code(own): kind for own, kind in options.codes}}


def skips(layout: Layout, options: ImportOptions) -> list[tuple[Column, str]]:
    """Rows whose cell in the column is this `word` are left out."""
    skipped = [(layout.named(name, "skip_where"), word(value)) for name, value in options.skipped]
    layout.roles["skip"] = [column for column in dict(skipped) if column in layout.free]
    return skipped


def codes_of(layout: Layout, options: ImportOptions, rows: list[list[Any]]) -> list[Code]:
    """Those in the event column of these rows, the commonest first."""
    column = layout.one("event")
    if column is None:
        return []
    counts = Counter(filter(None, (text(cells[column.index]) for cells in rows)))
    known = meanings(options)
    return [
        Code(own, count, known.get(code(own)), LIKELY_MEANING.get(code(own)))
        for own, count in counts.most_common(MOST_CODES)
    ]


def check_codes_are_known(layout: Layout, codes: list[Code], options: ImportOptions) -> None:
    """A few strange words among the usual ones are rejected row by row. A plant's own codes must all be explained."""
    unknown = [each for each in codes if each.meaning is None]
    is_mostly_unknown = 2 * sum(each.rows for each in unknown) > sum(each.rows for each in codes)
    if unknown and layout.content == "events" and (is_mostly_unknown or options.event_map):
        example = unknown[0]
        raise Invalid(
            f"What do {listing([repr(each.code[:40]) for each in unknown[:12]])} in {layout.roles['event'][0].name!r} "
            "mean? Give the option event_map once for each, such as "
            f"{example.code[:40]}={example.suggestion or 'breakdown'}. "
            "A code may be a breakdown (a failure, then a new part), a replacement, a repair, a failure, or ignore."
        )
