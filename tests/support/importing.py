"""Importing a file, or one of tests/cases by its number, into the type `t`."""

from tests.support.services import case_file

COSTS = {"preventive": 300, "failure": 2400}


def case(number):
    return case_file(f"{number:02}-").read_bytes()


def attempt(api, file, unit="hour", spec=None, **options):
    api.put("/v1/asset-types/t", {"time_unit": unit, "costs": COSTS, **(spec or {})})
    return api.upload(case(file) if isinstance(file, int) else file, type_id="t", **options)


def loaded(api, *given, **options):
    job = attempt(api, *given, **options)
    assert job["status"] == "succeeded", job["error"]
    assert not job["result"]["rejected"]
    return job["result"]


def lives(api):
    return [life for asset in api.items("/v1/assets") for life in api.items(f"/v1/assets/{asset['id']}/lives")]
