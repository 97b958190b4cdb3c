"""A program written against the stored OpenAPI document keeps working."""

import copy
import json
from pathlib import Path

import pytest

from tests.support.openapi import current_document

STORED = json.loads((Path(__file__).parent / "openapi.json").read_text())
_LOOSER = {
    **dict.fromkeys(("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties"), float.__le__),
    **dict.fromkeys(("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"), float.__ge__),
}


def forms(document, schema):
    """The plain alternatives of a schema."""
    if "$ref" in schema:
        return forms(document, document["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
    choices = schema.get("anyOf") or schema.get("oneOf")
    return [form for each in choices for form in forms(document, each)] if choices else [schema]


class Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new

    def schemas(self, old, new, path, *, is_input):
        """Each old form must live on in a new one. An answer must also take no new type, such as null."""
        olds, news = forms(self.old, old), forms(self.new, new)
        for form in olds:
            tries = [
                list(self._form(form, other, path, is_input)) for other in news if other.get("type") == form.get("type")
            ]
            yield from min(tries, key=len, default=[f"{path} is no longer {form.get('type')}"])
        if not is_input:
            yield from (
                f"{path} may now be {kind}"
                for kind in {each.get("type") for each in news} - {each.get("type") for each in olds}
            )

    def _form(self, old, new, path, is_input):
        if isinstance(old.get("const"), str):
            old = old | {"maxLength": len(old["const"])}
        values, now = (set(each.get("enum") or ([each["const"]] if "const" in each else [])) for each in (old, new))
        if now and (values - now or not values):
            yield f"{path} has lost values"
        if old.get("format") != new.get("format") or (is_input and old.get("default") != new.get("default")):
            yield f"{path} has another format or default"
        for bound, is_looser in _LOOSER.items() if is_input else ():
            if bound in new and (bound not in old or not is_looser(float(new[bound]), float(old[bound]))):
                yield f"{path} has a tighter {bound}"
        required, now = set(old.get("required", ())), set(new.get("required", ()))
        yield from (
            f"{path}.{name} has changed whether it is required"
            for name in (now - required if is_input else required - now)
        )
        for name, field in old.get("properties", {}).items():
            if name not in new.get("properties", {}):
                yield f"{path}.{name} is gone"
            else:
                yield from self.schemas(field, new["properties"][name], f"{path}.{name}", is_input=is_input)
        for part in ("items", "additionalProperties"):
            if isinstance(old.get(part), dict) and isinstance(new.get(part), dict):
                yield from self.schemas(old[part], new[part], f"{path}[]", is_input=is_input)

    def _contents(self, old, new, path, is_input):
        for media, content in old.get("content", {}).items():
            if media not in new.get("content", {}):
                yield f"{path} is no longer {media}"
            else:
                yield from self.schemas(content["schema"], new["content"][media]["schema"], path, is_input=is_input)

    def breaks(self):
        def parameters(operation):
            listed = operation.get("parameters", ())
            fields = {f"{each['in']} {each['name']}": each["schema"] for each in listed}
            return {
                "properties": fields,
                "required": [f"{each['in']} {each['name']}" for each in listed if each["required"]],
            }

        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                route, new = f"{method} {path}", self.new["paths"].get(path, {}).get(method)
                if new is None:
                    yield f"{route} is gone"
                    continue
                yield from self.schemas(parameters(old), parameters(new), route, is_input=True)
                yield from self._contents(old.get("requestBody", {}), new.get("requestBody", {}), f"{route} body", True)
                for status, answer in old["responses"].items():
                    if status not in new["responses"]:
                        yield f"{route} no longer answers {status}"
                    yield from self._contents(answer, new["responses"].get(status, answer), f"{route} {status}", False)


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("openapi*.json")), ids=lambda path: path.stem)
def test_nothing_in_a_stored_document_is_removed_or_changed(path):
    assert list(Comparison(json.loads(path.read_text()), current_document()).breaks()) == []


@pytest.mark.parametrize(
    ("change", "is_break"),
    [
        (lambda paths, schemas: paths["/v1/fleet"].pop("get"), True),
        (lambda paths, schemas: paths["/v1/fleet"]["get"]["parameters"].pop(), True),
        (lambda paths, schemas: schemas["RemainingLife"]["properties"].pop("p05"), True),
        (lambda paths, schemas: schemas["Status"]["properties"]["age"].update(type="string"), True),
        (lambda paths, schemas: schemas["NewEvent"]["properties"]["event"]["enum"].remove("repair"), True),
        (lambda paths, schemas: schemas["NewAsset"]["required"].append("name"), True),
        (lambda paths, schemas: schemas["NewOrder"]["properties"]["quantity"].update(maximum=5), True),
        (lambda paths, schemas: schemas["RatePrior"]["properties"].pop("rate"), True),
        (lambda paths, schemas: schemas["NewAsset"]["properties"].update(colour={"type": "string"}), False),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(change, is_break):
    changed = copy.deepcopy(STORED)
    change(changed["paths"], changed["components"]["schemas"])
    assert bool(list(Comparison(STORED, changed).breaks())) == is_break


def test_schemas_keep_the_names_that_generated_clients_give_their_classes():
    names = current_document()["components"]["schemas"].keys()
    assert STORED["components"]["schemas"].keys() - names == set()
