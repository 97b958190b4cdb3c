"""An export's settings. Lives go by number, as records get new ids on import."""

from collections.abc import Iterator
from importlib.resources.abc import Traversable
from typing import Annotated, TypeVar

from pydantic import BaseModel, Field
from pydantic_core import from_json

from app.assets.schemas import NewAsset, NewType
from app.engine.common.fields import Spec, Text, Word
from app.errors import Invalid, validated
from app.files.options import ImportOptions
from app.intake.findings import ExportedFinding
from app.machines.schemas import NewMachine
from app.notices.mail.subscriptions import NewSubscription
from app.site.plant import Plant
from app.spares.parts import NewOrder, NewPart
from app.stops.service import NewStop

MANIFEST = "remnant.json"
FORMAT = 1
M = TypeVar("M", bound=BaseModel)


class Manifest(Spec):
    """An earlier release's lacks the fields that have a default."""

    format: int
    asset_types: dict[Word, NewType]
    assets: dict[Word, NewAsset]
    parts: dict[Word, NewPart]
    open_orders: dict[Word, list[NewOrder]]
    stops: dict[Word, NewStop]
    machines: dict[Word, NewMachine] = Field(default_factory=dict)
    plant: Plant | None = None
    subscriptions: dict[Word, NewSubscription] = Field(default_factory=dict)
    import_profiles: dict[Word, ImportOptions] = Field(default_factory=dict)
    findings: list[ExportedFinding] = Field(default_factory=list)
    link_addresses: dict[Word, Annotated[Text, Field(pattern=r"^https?://\S+$")]] = Field(default_factory=dict)
    """By subscription: where the links in its e-mails lead."""
    work_keys: dict[Word, list[Word]] = Field(default_factory=dict)
    """By asset: one for each life."""
    rows: dict[Word, int] = Field(default_factory=dict)
    """By file: how many it has, so that one which was cut short is noticed."""

    def check_rows(self, name: str, count: int) -> None:
        if count != self.rows.get(name, count):
            raise damaged(f"{name} has {count:,} rows, and {MANIFEST} says {self.rows[name]:,}")


def damaged(why: str) -> Invalid:
    return Invalid(f"The export is damaged: {why.rstrip('.')}. Nothing was stored.")


def read_manifest(folder: Traversable) -> Manifest:
    try:
        given = from_json((folder / MANIFEST).read_bytes())
    except (OSError, ValueError) as error:
        raise Invalid(f"This is not a Remnant export: {MANIFEST} cannot be read ({error}).") from None
    if isinstance(given, dict) and given.get("format", FORMAT) != FORMAT:
        raise Invalid("The export is from a newer Remnant. Upgrade this one first.")
    try:
        return validated(Manifest, given)
    except Invalid as error:
        raise damaged(f"in {MANIFEST}, {error}") from None


def json_lines(folder: Traversable, name: str, model: type[M], manifest: Manifest) -> Iterator[M]:
    """Those of a file that an earlier release's export may not have."""
    count = 0
    if (folder / name).is_file():
        with (folder / name).open("rb") as file:
            for count, text in enumerate(file, 1):
                try:
                    yield validated(model, from_json(text))
                except (ValueError, Invalid) as error:
                    raise damaged(f"in line {count} of {name}, {error}") from None
    manifest.check_rows(name, count)
