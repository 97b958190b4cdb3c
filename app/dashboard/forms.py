"""Forms: reading what was typed, telling what the person changed, and showing a mistake beside its field."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import UploadFile

from app.dashboard.plain_words import field_name
from app.dashboard.sent_forms import digest_of
from app.engine.asset_type import Unanswerable
from app.engine.common.fields import Spec, Word
from app.errors import Conflict, FieldError, Invalid, NotFound, Problem, TooLarge, validated
from app.files.cells.numbers import decimal_shown, parse_number
from app.parsing.dates import parse_time

Shown = Mapping[str, str]
"""Stored values as a form shows them, by field."""
NOT_THIS_PAGES = "The form is not one of this page's."
_GONE = "Nothing was changed. What this was about has been withdrawn, ended or deleted since you opened the page."
_SHOWN = TypeAdapter(dict[str, str])


class Offer(NamedTuple):
    """A button that saves a form in spite of a question."""

    label: str
    token: str


@dataclass
class Form:
    """A field's name is its path in the API's input, such as `costs/failure`, so that errors find their way back."""

    name: str = ""
    """Which of a page's forms was sent."""
    values: Mapping[str, str] = field(default_factory=dict)
    file: UploadFile | None = None
    errors: dict[str, str] = field(default_factory=dict)
    """By field. One that belongs to no field is under the empty name."""
    zone: tzinfo = UTC
    """The plant's, for a form that sends none."""
    offer: Offer | None = None
    _unshown: set[str] | None = None

    @cached_property
    def _was(self) -> dict[str, str] | None:
        """What the page showed when it was opened, if the form edits something."""
        try:
            return _SHOWN.validate_json(self.values["was"]) if "was" in self.values else None
        except ValidationError:
            raise Invalid(NOT_THIS_PAGES) from None

    def changes(self, now: Shown) -> set[str]:
        """The fields that the person has changed, and that alone are to be saved.

        One that somebody else has changed as well is a mistake, until the person has seen that and saves again.
        """
        was = now if self._was is None else self._was
        changed = {name for name, text in self.values.items() if _words(text) != _words(was.get(name, ""))}
        changed = {name for name in changed if _words(self.values[name]) != _words(now.get(name, ""))}
        for name in changed:
            theirs = now.get(name, "")
            if self._was is not None and _words(theirs) != _words(was.get(name, "")):
                done = f"changed to “{', '.join(_words(theirs))}”" if theirs else "cleared"
                self.errors[name] = f"has been {done} since you opened the page. Save again to put yours in its place"
                self._was[name] = theirs
        self.check()
        return changed

    def over(self, now: Shown) -> "Form":
        """As it would be had the person made their changes to the present values. It shares this one's errors."""
        own = {name: self.values[name] for name in self.changes(now)}
        return Form(self.name, {**now, **own}, errors=self.errors, zone=self.zone)

    def was_with(self, name: str, now: Shown) -> Shown:
        """For the form of this name, as it is drawn. If it is this one again, its fields keep their old values."""
        if name != self.name or self._was is None:
            return now
        return {**now, **{each: self._was.get(each, "") for each in self.values if each in now or each in self._was}}

    def check_seen(self, now: object, what_has_changed: str) -> None:
        """Stop if the form was drawn for another state of things. It comes back with the present one."""
        if self.values.get("seen", str(now)) != str(now):
            raise Conflict(f"Not saved yet. {what_has_changed}")

    def ask(self, question: str, button: str) -> None:
        """Stop, unless the person has answered this very question with the button."""
        if self.values.get("anyway") != (token := digest_of(question)):
            self.offer = Offer(button, token)
            raise Conflict(f"Not saved yet. {question}")

    def show_error(self, name: str) -> str | None:
        """For a page, which shows at its top whatever no field has asked for."""
        self._unshown = set(self.unshown_errors) - {name}
        return self.errors.get(name)

    @property
    def unshown_errors(self) -> dict[str, str]:
        return {name: each for name, each in self.errors.items() if self._unshown is None or name in self._unshown}

    def lines(self, name: str) -> list[str]:
        return _words(self.values.get(name, ""))

    def text(self, name: str) -> str | None:
        return self.values.get(name, "").strip() or None

    def number(self, name: str) -> float | None:
        text = self.text(name)
        if text is None:
            return None
        if "," in text and decimal_shown(text) == "either":
            self.errors[name] = "could be read two ways; leave out the comma, or use a decimal point"
            return None
        try:
            return parse_number(text, "comma" if decimal_shown(text) == "comma" else "point")
        except ValueError:
            self.errors[name] = "must be a number, such as 12.5"
            return None

    def numbers_under(self, prefix: str) -> dict[str, float | None]:
        return {name.removeprefix(prefix): self.number(name) for name in self.values if name.startswith(prefix)}

    def whole(self, name: str) -> float | None:
        number = self.number(name)
        return int(number) if number is not None and number.is_integer() else number

    def serial(self, name: str) -> int:
        """The id of a row, from a hidden field."""
        text = self.text(name) or ""
        if not (text.isascii() and text.isdecimal() and len(text) < 19):
            raise Invalid(NOT_THIS_PAGES)
        return int(text)

    def time(self, name: str) -> datetime | None:
        """In the zone that the page sends along: the plant's, or if it has none, the browser's."""
        try:
            zone = ZoneInfo(self.values["zone"].strip()) if self.text("zone") else self.zone
        except (KeyError, ValueError, OSError):
            zone = self.zone
        try:
            time = parse_time(text) if (text := self.text(name)) else None
        except ValueError:
            self.errors[name] = "must be a date, such as 2026-03-01 14:30"
            return None
        return time and time.replace(tzinfo=time.tzinfo or zone).astimezone(UTC)

    def check(self) -> None:
        """Stop here if anything could not be read."""
        if self.errors:
            raise Invalid("", [FieldError(*each) for each in self.errors.items()])

    @contextmanager
    def attempt(self, prefix: str = "") -> Iterator[None]:
        """Keep what goes wrong in the block, for the page to show. `prefix` is taken off the errors' paths."""
        try:
            yield
        except NotFound:
            self.errors[""] = _GONE
        except (Invalid, Conflict, TooLarge, Unanswerable) as error:
            field_errors = error.errors if isinstance(error, Problem) and error.errors else [FieldError("", str(error))]
            for each in field_errors:
                name = each.field.removeprefix(prefix).lstrip("/")
                if name in self.values or not name:
                    self.errors.setdefault(name, each.detail)
                else:
                    self.errors.setdefault("", f"{field_name(name)}: {each.detail}")


def _words(text: str) -> list[str]:
    """Its lines, without the spaces that a browser or a slip may add."""
    return [line.strip() for line in text.splitlines() if line.strip()]


def as_shown(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Stored values as a form's texts. A nested one is named by its path, and a list has an item on each line."""
    shown: dict[str, str] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            shown |= as_shown(value, f"{prefix}{name}/")
        elif isinstance(value, list):
            shown[prefix + name] = "\n".join(map(str, value))
        elif value is not None:
            shown[prefix + name] = f"{value:.12g}" if isinstance(value, float) else str(value)
    return shown


def typed(text: str) -> str:
    """From a query, which no schema has checked."""
    return text.replace("\0", "").strip()[:128]


def days_ahead(text: str, usual: int = 7) -> int:
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= 3 else usual


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


class _Id(Spec):
    id: Word


def new_id(form: Form) -> str:
    """What was typed as the id of something new."""
    if form.text("id") is None:
        raise Invalid.field("id", "is needed")
    return validated(_Id, {"id": form.text("id")}).id
