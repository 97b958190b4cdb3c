"""Fitting and backtesting a type, in this process."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from app.cli.common import open_database, print_table, progress_bar

commands = typer.Typer()
TypeId = Annotated[str, typer.Argument(help="The asset type.")]
Family = Annotated[
    str,
    typer.Option(
        help="auto, weibull, lognormal, gamma, linear, exponential, power, countdown, delay_time, hidden_state "
        "or hazard."
    ),
]
Calibrate = Annotated[
    bool | None,
    typer.Option(
        help="Set the spread and the caution by held-out lives. By default auto and hazard do.", show_default=False
    ),
]
Until = Annotated[
    str | None,
    typer.Option(help="The day up to which every failure is on record, such as 2026-03-01.", show_default=False),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def _run(kind: str, as_json: bool, **given: Any) -> dict[str, Any]:
    from app.errors import validated
    from app.studies.service import NewJob

    db = open_database()
    study = validated(NewJob, {"kind": kind, "input": given}).root.input
    with db.read() as connection:
        context = study.prepare(connection)
    with progress_bar(f"Running the {kind}") as progress:
        result = study.run(db, context, progress)
    if as_json:
        print(json.dumps(result, indent=1))
        raise typer.Exit
    return result


def _figure(value: Any, form: str = ".4g") -> str:
    if isinstance(value, list):
        return " ".join(_figure(each, ".3f") for each in value)
    if isinstance(value, float):
        return format(value, form)
    return "" if value is None else str(value)


def _parameters(name: str, value: Any, error: Any) -> Iterator[list[str]]:
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _parameters(f"{name}.{key}".lstrip("."), part, (error or {}).get(key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield [name, f"{len(value)} of them; see --json", ""]
    elif isinstance(value, list) and value and isinstance(value[0], list):
        for index, row in enumerate(value):
            yield from _parameters(f"{name}[{index}]", row, error and error[index])
    else:
        yield [name, _figure(value), _figure(error, ".2g")]


def _notes(result: dict[str, Any]) -> None:
    for warning in result["warnings"]:
        print(f"Note: {warning}")


@commands.command()
def fit(
    type_id: TypeId,
    family: Family = "auto",
    apply: Annotated[bool, typer.Option("--apply", help="Make the result the type's model.")] = False,
    calibrate: Calibrate = None,
    observed_until: Until = None,
    as_json: AsJson = False,
) -> None:
    """Learn a type's model from its assets' history."""
    result = _run(
        "fit", as_json, type_id=type_id, family=family, apply=apply, calibrate=calibrate, observed_until=observed_until
    )
    print(f"{result['lives']:,} lives, {result['failures']:,} failures, {result['readings']:,} readings.")
    print(f"Watched until {result['observed_until'][:10]}.\n" if result["observed_until"] else "")
    rows = [
        [
            "*" if each["chosen"] else "",
            each["family"],
            _figure(each["score"], "z.2f"),
            _figure(each["wear_score"], "z.2f"),
            _figure(each["coverage"], ".0%"),
            _figure(each["cost"], ".2f"),
        ]
        for each in result["candidates"]
        if each["score"] is not None or not each["skipped"]
    ]
    print_table(["", "Family", "Score", "Wear score", "90% held", "Cost"], rows)
    for each in (each for each in result["candidates"] if each["skipped"]):
        print(f"Not {each['family']}: {each['skipped']}")
    print(f"\n{result['summary']}\n")
    parameters = [*_parameters("", result["model"], result["standard_errors"])]
    parameters += _parameters("other_modes", result["other_modes"], None)
    print_table(["Parameter", "Value", "Standard error"], parameters)
    life = result["life"]
    ranges = life["intervals"] or {}
    names = {"b10": "B10", "median": "Median", "mean": "Mean"}
    rows = [
        [label, _figure(life[name]), " to ".join(map(_figure, ranges.get(name, ())))] for name, label in names.items()
    ]
    print()
    print_table(["Life of a new part", "Value", "90% interval"], rows)
    _notes(result)
    if result["applied"]:
        print(f"It is now version {result['type_version']} of the type.")
    else:
        print("The type is unchanged." if apply else "The type is unchanged. Add --apply to use this model.")


@commands.command()
def backtest(
    type_id: TypeId,
    family: Family = "auto",
    folds: int = 5,
    calibrate: Calibrate = None,
    observed_until: Until = None,
    as_json: AsJson = False,
) -> None:
    """Show what the advice would have cost on the type's past lives, beside what was done and simpler policies."""
    result = _run(
        "backtest",
        as_json,
        type_id=type_id,
        family=family,
        folds=folds,
        calibrate=calibrate,
        observed_until=observed_until,
    )
    rows = []
    for name, policy in result["policies"].items():
        saving = result["savings"].get(name)
        saved = saving and f"{saving['share']:.1%} ({saving['p05']:.1%} to {saving['p95']:.1%})"
        rows.append(
            [
                name.replace("_", " "),
                _figure(policy["cost_rate"]),
                _figure(policy["times_perfect"], ".3f"),
                policy["failures"],
                policy["sound_parts_removed"],
                saved,
            ]
        )
    print_table(["Policy", "Cost rate", "Times perfect", "Failures", "Sound parts out", "The advice saves (90%)"], rows)
    error = "" if result["error"] is None else f" The median was off by {result['error']:.1%} of a life."
    print(f"\n{result['summary']}{error}")
    _notes(result)
