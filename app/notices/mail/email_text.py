"""The words of an e-mail. It is plain text, so users' text cannot become anything else."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from app.clock import EARLIEST
from app.engine.assessment import ACTIONS
from app.engine.common.wording import amount
from app.notices.templates import link_to
from app.site.plant import Plant

MOST_LISTED = 50
_VERBS = {
    "replace": "Replace",
    "repair": "Repair",
    "order": "Order the spare for",
    "inspect": "Inspect",
    "run": "Keep running",
}
_TASKS = {"inspect": "Inspect", "replace": "Plan to replace", "repair": "Repair", "order": "Order the spare for"}
"""The most pressing first, of the tasks that an asset may have besides its action."""
_LEVELS = {"alarm": "Inspect", "watch": "Watch"}
_LAPSES = {"date": "The date of its response has passed. ", "risk": "Its risk has grown since it was answered. "}


class Item(NamedTuple):
    rank: int
    """The most urgent is the least."""
    about: tuple[str, str]
    title: str
    text: str
    data: dict[str, Any]
    at: datetime = EARLIEST


class Email(NamedTuple):
    subject: str
    body: str


def _asset(data: dict[str, Any]) -> str:
    return str(data["asset_id"]) + (f" ({data['name']})" if data.get("name") else "")


def to_do(advice: dict[str, Any], open_tasks: Sequence[str]) -> Item:
    """An asset that needs attention. Its action may be to run, or have been answered, and leave a task open."""
    action = advice["action"]
    others = [verb for kind, verb in _TASKS.items() if kind in open_tasks]
    verb = others[0] if others and action not in open_tasks else _VERBS[action]
    text = " ".join([advice["reason"], *(advice["response"] or {}).get("warnings", [])])
    return Item(ACTIONS.index(action), ("to do", advice["asset_id"]), f"{verb} {_asset(advice)}", text, advice)


def item(event: str, data: dict[str, Any]) -> Item:
    after = len(ACTIONS)
    if "asset_id" in data:
        asset = _asset(data)
        about = (event, data["asset_id"])
        if event == "condition.changed":
            title = f"{_LEVELS.get(data['level'], 'Back to normal:')} {asset}"
            return Item(1 if data["level"] == "alarm" else after, about, title, data["reason"], data)
        if event == "data.doubted":
            about = (f"{event} {data['kind']} {data['sensor']}", data["asset_id"])
            return Item(after, about, f"Check the records of {asset}", data["reason"], data)
        text = _LAPSES.get(data.get("response_ended_by") or "", "") + data["reason"]
        return Item(ACTIONS.index(data["action"]), about, f"{_VERBS[data['action']]} {asset}", text, data)
    if event == "part.reorder":
        title = f"Order {data['order_now']} of {data['part_id']}"
        return Item(ACTIONS.index("order"), (event, data["part_id"]), title, data["reason"], data)
    if event == "job.finished":
        title = f"The {data['kind'].replace('_', ' ')} job has ended: {data['status']}"
        return Item(after, (event, data["id"]), title, data["error"] or "", data)
    what = "has drifted" if event == "model.drifted" else "was fitted again"
    return Item(after, (event, data["type_id"]), f"The model of {data['type_id']} {what}", data["reason"], data)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _listed(items: Sequence[Item], total: int, base_url: str) -> list[str]:
    lines = [f"{_one_line(each.title)}\n{each.text}\n{link_to(each.data, base_url)}" for each in items[:MOST_LISTED]]
    return lines + ([f"And {total - len(lines):,} more: {base_url}/"] if total > len(lines) else [])


def _as_one(items: list[Item]) -> Item:
    """All the news of one asset. Its advice speaks for the condition of that moment, and names its open doubts."""
    lead = min(items, key=lambda each: each.rank)
    advice = next((each for each in items if "action" in each.data), None)
    if advice and advice.data["action"] == "run" and lead is not advice:
        items = [each for each in items if each is not advice]
    elif advice:
        items = [each for each in items if "level" not in each.data or each.at > advice.at]
    texts: list[str] = []
    for each in sorted(items, key=lambda each: (each is not advice, each.rank)):
        texts += [] if any(each.text in said for said in texts) else [each.text]
    return lead._replace(text="\n".join(texts))


def _latest(items: Sequence[Item]) -> list[Item]:
    """The last word on each thing, with one entry for an asset, the most urgent first."""
    groups = defaultdict(list)
    for each in {each.about: each for each in items}.values():
        groups[each.data.get("asset_id", each.about)].append(each)
    return sorted(map(_as_one, groups.values()), key=lambda each: each.rank)


def _email(plant: Plant, subject: str, paragraphs: list[str]) -> Email:
    return Email(_one_line(f"[{plant.name or 'Remnant'}] {subject}")[:200], "\n\n".join(paragraphs) + "\n")


def at_once(items: Sequence[Item], plant: Plant, base_url: str) -> Email:
    news = _latest(items)
    others = len(news) - 1
    more = f", and {others:,} more" if others else ""
    return _email(plant, news[0].title + more, _listed(news, len(news), base_url))


def digest(due: Sequence[Item], total: int, items: Sequence[Item], plant: Plant, day: str, base_url: str) -> Email:
    """`due` are the most urgent of the `total` that need attention."""
    listed = {each.about[1] for each in due}
    news = [each for each in _latest(items) if each.data.get("asset_id") not in listed]
    needs = (
        f"{amount(total, 'asset')} need{'s' if total == 1 else ''} attention" if total else "Nothing needs attention"
    )
    paragraphs = [f"{needs}.", *_listed(due, total, base_url)]
    if news:
        paragraphs += ["Since the last digest:", *_listed(news, len(news), base_url)]
    return _email(plant, f"{day}: {needs}", paragraphs)
