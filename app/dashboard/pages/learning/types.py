"""The types, and one type with its model, its costs and the proof of its advice."""

from typing import Any

from fastapi import Request, Response

from app.advice.queries import asset_filters, fleet_counts
from app.assets import types
from app.assets.schemas import NewAsset
from app.assets.service import put_asset
from app.dashboard.charts.common import backtest_charts
from app.dashboard.charts.fit import fit_charts
from app.dashboard.forms import Form, given, new_id, typed
from app.dashboard.pages.assets.waveforms import FEATURE_CHOICES, named_feature
from app.dashboard.pages.learning.confirming import question_about
from app.dashboard.pages.learning.type_form import edited, leaves, shown_values
from app.dashboard.posting import Posted, page_router
from app.dashboard.rendering import go_to, render, segment
from app.engine.asset_type import AssetType
from app.engine.learning.fitters.families import FITS
from app.engine.other_modes import describe_modes
from app.errors import Invalid, validated
from app.history.loading import load_type, positions
from app.jobs import queue
from app.storage.database import Database
from app.storage.paging import Paging
from app.studies.learning import applying_job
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
    backtest, refit, trial = (None if each and each["outdated"] else each for each in (backtest, refit, trial))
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
        parameters=[path for path, value in leaves(spec.model_dump(include={"model"})) if not isinstance(value, str)],
        fit=fit,
        is_in_use=_is_in_use(spec, fit),
        refit=refit,
        trial=trial,
        refit_is_in_use=_is_in_use(spec, refit),
        card=card,
        versions=versions,
        fitted_values=dict(leaves(fit["result"]["model"])) if fit and fit["result"] else {},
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


def _change_in(db: Database, type_id: str, form: Form) -> types.Change:
    if form.name in ("apply", "apply_refit"):
        return applying_job(db, type_id, typed(form.text("job") or ""))
    if form.name == "restore":
        return types.restoring(db, type_id, int(form.whole("id") or 0))
    return types.editing(lambda stored: edited(stored, form))


@router.post("/types/{type_id}")
def change_type(request: Request, db: Db, type_id: TypeId, form: Posted) -> Response:
    with form.attempt("input"):
        if form.name in ("fit", "backtest", "condition_trial"):
            study = given(type_id=type_id, family=form.text("family"), observed_until=form.text("observed_until"))
            submit(db, validated(NewJob, {"kind": form.name, "input": study}))
            return go_to(f"/types/{segment(type_id)}#{form.name}")
        if form.name == "asset":
            return go_to(f"/assets/{segment(_add_asset(db, type_id, form))}")
        change = _change_in(db, type_id, form)
        if form.text("decision") == "back":
            return _type_page(request, db, type_id, form)
        if question := question_about(request, db, type_id, change, form, always=form.name != "settings"):
            return question
        types.save_type(db, type_id, change)
        return go_to(f"/types/{segment(type_id)}?saved=1")
    return _type_page(request, db, type_id, form)
