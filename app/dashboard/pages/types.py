"""The types, and one type with its model, its costs and the proof of its advice."""

from collections.abc import Iterator
from typing import Any

from fastapi import Request, Response

from app.advice.queries import asset_filters, fleet_counts
from app.assets import types
from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.dashboard.charts.common import backtest_charts
from app.dashboard.charts.fit import fit_charts
from app.dashboard.forms import Form, Posted, given, new_id, page_router
from app.dashboard.pages.waveforms import FEATURE_CHOICES, bearing_in, name_feature, named_feature
from app.dashboard.rendering import go_to, render, segment
from app.engine.asset_type import AssetType
from app.engine.learning.fitters.families import FITS
from app.engine.other_modes import describe_modes
from app.errors import Invalid, validated
from app.history.store import load_type, positions
from app.jobs import queue
from app.storage.database import Database
from app.storage.paging import Paging
from app.studies.learning import apply_job
from app.studies.scorecard import scorecard_of
from app.studies.service import NewJob, submit
from app.web.routing import Db, TypeId

router = page_router()
_VERSIONS_SHOWN = 100
POLICY_NAMES = {
    "perfect": "Perfect foresight",
    "recommended": "Remnant's advice",
    "as_run": "What the plant did",
    "fixed_threshold": "Best alarm level",
    "fixed_age": "Best fixed age",
    "run_to_failure": "Run to failure",
}
_WORDS = (
    "name",
    "part_id",
    "refit",
    "signal/unit",
    "signal/direction",
    "policy/objective",
    "policy/ordering",
    "policy/rule",
    "signal/running/sensor",
    "signal/sensitivity",
)
_NUMBERS = (
    "costs/",
    "durations/",
    "repair/",
    "model/",
    "lead_time",
    "signal/threshold",
    "signal/warning_level",
    "signal/alarm_level",
    "signal/valid/",
    "signal/running/above",
    "signal/period",
    "expected_life/",
    "inspection_interval",
    "longest_interval",
    "usage_per_day",
    "policy/min_availability",
    "policy/caution",
    "policy/alarm/level",
)


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _leaves(part, f"{path}/{name}".lstrip("/"))
    elif isinstance(value, str | float | int) and not isinstance(value, bool):
        yield path, value


def shown_values(spec: AssetType) -> dict[str, str]:
    """The type's fields as its form shows them."""
    shown = {path: value if isinstance(value, str) else f"{value:.6g}" for path, value in _leaves(spec.model_dump())}
    return shown | ({"signal/trend": "no"} if spec.signal.trend is False else {})


def _edited_modes(modes: dict[str, Any], form: Form) -> dict[str, Any]:
    """The form has a row for each mode, and an empty one for another. A row with no name is dropped."""
    edited_modes: dict[str, Any] = {}
    rows: list[dict[str, float]] = [*modes.values(), {}]
    for index, old in enumerate(rows):
        if name := form.text(f"modes/{index}/name"):
            edited_modes[name] = {}
            for field in ("shape", "scale"):
                path = f"modes/{index}/{field}"
                is_unchanged = field in old and form.text(path) == f"{old[field]:.6g}"
                edited_modes[name][field] = old[field] if is_unchanged else form.number(path)
    return edited_modes


def _edited_sensors(count: int, form: Form) -> dict[str, Any]:
    """The form has a row for each of so many sensors, and an empty one for another. One with no name is dropped."""
    sensors = {}
    for row in (f"sensors/{index}/" for index in range(count + 1)):
        if name := form.text(f"{row}name"):
            words = {field: form.text(row + field) for field in ("unit", "worse")}
            levels = {field: form.number(row + field) for field in ("warning_level", "alarm_level")}
            valid = given(least=form.number(f"{row}valid/least"), most=form.number(f"{row}valid/most"))
            sensors[name] = given(**words, **levels, valid=valid or None)
    return sensors


def edited(stored: dict[str, Any], form: Form) -> dict[str, Any]:
    """The type with the fields that were changed in the form. The rest keep all their digits."""
    before = shown_values(AssetType(**stored))
    for path in form.values:
        if (path in _WORDS or path.startswith(_NUMBERS)) and (form.text(path) or "") != before.get(path, ""):
            *parents, name = path.split("/")
            holder = stored
            value = form.text(path) if path in _WORDS else form.whole(path)
            for parent in parents:
                holder[parent] = holder[parent] if isinstance(holder.get(parent), dict) else {}
                holder = holder[parent]
            holder.pop(name, None) if value is None else holder.update({name: value})
            if path in ("signal/threshold", "signal/direction") and not holder.get("weights"):
                holder.pop("learnt", None)  # It is the plant's own word now.
    if (alarm := stored.get("policy", {}).get("alarm")) is not None:
        alarm.setdefault("direction", stored.get("signal", {}).get("direction", "rising"))
        if "level" not in alarm:
            del stored["policy"]["alarm"]
    signal = stored.setdefault("signal", {})
    if form.text("signal/trend") == "no":
        signal["trend"] = False
    elif "signal/trend" in form.values and signal.get("trend") is False:
        del signal["trend"]
    for name in ("running", "valid"):
        if signal.get(name) == {}:
            del signal[name]
    if "context" in form.values:
        context = [name.strip() for name in (form.text("context") or "").splitlines() if name.strip()]
        if context != (signal.get("context") or []):
            signal["context"] = context
        signal["sensors"] = _edited_sensors(len(signal.get("sensors") or ()), form) or None
        if signal["sensors"] is None:
            del signal["sensors"]
    if "bearing/rpm" in form.values:
        stored["bearing"] = bearing_in(form) or {}
    if "feature" in form.values:
        name_feature(signal, form.text("feature"))
    if "modes" in form.values:
        stored["other_modes"] = _edited_modes(stored.get("other_modes") or {}, form)
    form.check()
    return {name: value for name, value in stored.items() if value != {}}


@router.get("/types")
def types_page(request: Request, db: Db, cursor: str = "") -> Response:
    with db.read() as connection:
        page = types.list_types(connection, Paging(100, cursor))
        specs = {each["id"]: load_type(connection, each["id"]).spec for each in page["items"]}
        counts = {
            type_id: sum(row.assets for row in fleet_counts(connection, *asset_filters(type_id))) for type_id in specs
        }
    return render(request, "types/types.html", specs=specs, counts=counts, page=page)


def _is_in_use(spec: AssetType, job: dict[str, Any] | None) -> bool:
    result = job and job["result"]
    return bool(result and spec.model and spec.model.model_dump(exclude_none=True) == result["model"])


def _type_page(request: Request, db: Database, type_id: str, form: Form) -> Response:
    with db.read() as connection:
        kind = load_type(connection, type_id)
        count = sum(row.assets for row in fleet_counts(connection, *asset_filters(type_id)))
        card = scorecard_of(connection, type_id)
        versions = types.list_versions(connection, type_id, Paging(_VERSIONS_SHOWN), newest_first=True)["items"]
    fit, backtest, refit, trial = (
        next(iter(queue.list_jobs(db, Paging(1), kind=each, type_id=type_id)["items"]), None)
        for each in ("fit", "backtest", "refit", "condition_trial")
    )
    spec = kind.spec
    values = shown_values(kind.spec)
    tested = backtest and backtest["result"]
    policy_names = {name: label for name, label in POLICY_NAMES.items() if tested and name in tested["policies"]}
    return render(
        request,
        "types/type.html",
        feature=named_feature(spec.signal),
        features=FEATURE_CHOICES,
        type_id=type_id,
        spec=spec,
        version=kind.version,
        count=count,
        values=values,
        parameters=[path for path, value in _leaves(spec.model_dump(include={"model"})) if not isinstance(value, str)],
        fit=fit,
        is_in_use=_is_in_use(spec, fit),
        refit=refit,
        trial=trial,
        refit_is_in_use=_is_in_use(spec, refit),
        card=card,
        versions=versions,
        fitted_values=dict(_leaves(fit["result"]["model"])) if fit and fit["result"] else {},
        fit_charts=fit_charts(fit["result"], spec.time_unit) if fit and fit["result"] else {},
        backtest=backtest,
        charts=backtest_charts(tested, spec.time_unit, policy_names) if tested else {},
        policy_names=policy_names,
        modes_described=describe_modes(spec.modes, spec.time_unit),
        families=list(FITS),
        saved=request.query_params.get("saved"),
        form=form,
    )


@router.get("/types/{type_id}")
def type_page(request: Request, db: Db, type_id: TypeId) -> Response:
    return _type_page(request, db, type_id, Form())


def _add_asset(db: Database, type_id: str, form: Form) -> str:
    asset_id = new_id(form)
    fields = given(
        name=form.text("name"),
        installed_at=form.time("installed_at"),
        entry_age=form.number("entry_age"),
        signal=given(threshold=form.number("signal/threshold")) or None,
    )
    form.check()
    with db.read() as connection:
        if positions(connection, [asset_id], lock=False):
            raise Invalid.field("id", "is already that of another asset")
    put_asset(db, asset_id, validated(NewAsset, {"type_id": type_id, **fields}))
    return asset_id


@router.post("/types/{type_id}")
def change_type(request: Request, db: Db, type_id: TypeId, form: Posted) -> Response:
    with form.attempt("input"):
        if form.name in ("fit", "backtest", "condition_trial"):
            study = given(type_id=type_id, family=form.text("family"), observed_until=form.text("observed_until"))
            submit(db, validated(NewJob, {"kind": form.name, "input": study}))
            return go_to(f"/types/{segment(type_id)}#{form.name}")
        if form.name == "asset":
            return go_to(f"/assets/{segment(_add_asset(db, type_id, form))}")
        if form.name in ("apply", "apply_refit"):
            apply_job(db, type_id, (form.text("job") or "").replace("\0", ""))
        elif form.name == "restore":
            types.restore_version(db, type_id, int(form.whole("id") or 0))
        else:
            types.change_type(db, type_id, lambda stored: edited(stored, form))
        return go_to(f"/types/{segment(type_id)}?saved=1")
    return _type_page(request, db, type_id, form)
