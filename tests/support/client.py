"""A thin client that checks each answer's status."""

from datetime import UTC, datetime, timedelta
from urllib.parse import quote


def ago(**span):
    return (datetime.now(UTC) - timedelta(**span)).replace(microsecond=0).isoformat()


def asset_path(asset_id):
    return f"/v1/assets/{quote(asset_id, safe='')}"


class Api:
    def __init__(self, http):
        self.http = http

    def call(self, method, path, body=None, *, expect=(200, 201, 202, 204), headers=None, content=None, **query):
        answer = self.http.request(method, path, json=body, content=content, params=query or None, headers=headers)
        assert answer.status_code in (expect if isinstance(expect, tuple) else (expect,)), answer.text
        if answer.status_code >= 400:
            assert answer.headers["content-type"] == "application/problem+json"
        return answer.json() if answer.content else None

    def get(self, path, **options):
        return self.call("GET", path, **options)

    def post(self, path, body=None, **options):
        return self.call("POST", path, body, **options)

    def put(self, path, body, **options):
        return self.call("PUT", path, body, **options)

    def delete(self, path, **options):
        return self.call("DELETE", path, **options)

    def items(self, path, **query):
        return self.get(path, limit=10_000, **query)["items"]

    def plant(self, spec, *asset_ids, type_id="t", **fields):
        """Save a type and make assets of it; by default one, `A`."""
        self.put(f"/v1/asset-types/{type_id}", spec)
        for asset_id in asset_ids or ["A"]:
            self.put(asset_path(asset_id), {"type_id": type_id, **fields})

    def read(self, asset_id="A", *, expect=201, **reading):
        return self.post(f"{asset_path(asset_id)}/readings", reading, expect=expect)

    def event(self, kind, asset_id="A", *, expect=201, **fields):
        return self.post(f"{asset_path(asset_id)}/events", {"event": kind, **fields}, expect=expect)

    def status(self, asset_id="A"):
        return self.get(f"{asset_path(asset_id)}/status")

    def advice(self, asset_id="A"):
        return self.get(f"{asset_path(asset_id)}/recommendation")

    def evaluate(self, spec, readings=(), *, expect=200, **rest):
        rows = [each if isinstance(each, dict) else {"age": each[0], "value": each[1]} for each in readings]
        return self.post("/v1/evaluate", {"type": spec, "readings": rows, **rest}, expect=expect)

    def finished(self, job):
        return self.get(f"/v1/jobs/{job['id']}", wait=60)

    def job(self, kind, **given):
        return self.finished(self.post("/v1/jobs", {"kind": kind, "input": given}, expect=202))

    def upload(self, file, **options):
        """Import a file, and give the finished job."""
        answer = self.http.post("/v1/imports", content=file, params=options)
        assert answer.status_code == 202, answer.text
        return self.finished(answer.json())


def pointers(problem):
    return [error["pointer"] for error in problem["errors"]]
