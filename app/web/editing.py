"""The one rule of every `PUT`: a field that is left out is kept, `null` clears it, and `If-Match` guards the edit."""

import hashlib
import json
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeVar, Union, get_args, get_origin

from fastapi import Body, Depends, Header, Response
from pydantic import WrapValidator
from pydantic_core import to_jsonable_python

from app.engine.common.fields import Spec
from app.errors import Stale, validated
from app.web.routing import is_among, respond

S = TypeVar("S", bound=Spec)
Fields = Mapping[str, Any]
_IfMatch = Annotated[str | None, Header(description="The `ETag` of the version that was edited. Another gives 412.")]
_UNVALIDATED = WrapValidator(lambda sent, _: sent)


def etag_of(model: type[Spec], stored: Fields) -> str:
    """Of the fields that a `PUT` can change."""
    editable = {name: stored.get(name) for name in model.model_fields}
    text = json.dumps(to_jsonable_python(editable), sort_keys=True)
    return f'"{hashlib.blake2b(text.encode(), digest_size=12).hexdigest()}"'


def with_version(model: type[Spec], stored: Fields, is_new: bool = False) -> Response:
    """The answer to a `GET` or a `PUT`, with the `ETag` that the next edit may name."""
    return respond(stored, 201 if is_new else 200, {"ETag": etag_of(model, stored)})


class Edit(NamedTuple):
    """A request's body, as it was sent. A service applies it while it holds the record's lock."""

    sent: Any
    if_match: str | None = None

    def mentions(self, name: str) -> bool:
        return isinstance(self.sent, dict) and name in self.sent

    def amends(self, model: type[Spec]) -> bool:
        """Whether its sender has the stored record in mind: it could not create one, or was made from a `GET`."""
        required = [name for name, field in model.model_fields.items() if field.is_required()]
        return self.if_match is not None or self.mentions("id") or not all(map(self.mentions, required))

    def check(self, model: type[Spec], stored: Fields | None) -> None:
        if self.if_match is not None and not (stored and is_among(etag_of(model, stored), self.if_match)):
            what = "It has been changed since you fetched it" if stored else "It does not exist"
            raise Stale(f"{what}, so If-Match does not hold. GET it again, and repeat the edit.")

    def merged(self, model: type[Spec], stored: Fields | None) -> Any:
        """The fields after the edit, not yet validated."""
        return _merged(
            model, {name: each for name, each in (stored or {}).items() if name in model.model_fields}, self.sent
        )


def edit_of(model: Any, examples: Any) -> Any:
    """A route's `Edit`. The API docs show the model, though the body is validated only once it has been merged."""

    async def read(
        sent: Annotated[model, _UNVALIDATED, Body(openapi_examples=examples)], if_match: _IfMatch = None
    ) -> Edit:
        return Edit(sent, if_match)

    return Depends(read)


def resolved(model: type[S], stored: Fields | None, new: S | Edit) -> S:
    """What is to be saved: a whole record as it is, or the stored one with an edit made."""
    if not isinstance(new, Edit):
        return new
    new.check(model, stored)
    return validated(model, new.merged(model, stored))


def _forms(annotation: Any) -> list[Any]:
    """The types that a value may have, other than null."""
    if get_origin(annotation) is Annotated:
        return _forms(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [form for each in get_args(annotation) for form in _forms(each)]
    return [] if annotation is NoneType else [annotation]


def _merged(annotation: Any, stored: Any, sent: Any) -> Any:
    """A list is replaced whole, and so is a value that has several forms, as a model or a lead time has."""
    form, *others = _forms(annotation)
    if others or not isinstance(sent, dict):
        return sent
    merged = dict(stored) if isinstance(stored, dict) else {}
    if get_origin(form) is dict:
        merged |= {name: _merged(get_args(form)[1], merged.get(name), each) for name, each in sent.items()}
        return {name: each for name, each in merged.items() if each is not None}
    if not (isinstance(form, type) and issubclass(form, Spec)):
        return sent
    for name, rivals in form.displaces.items():
        for rival in rivals if sent.get(name) is not None else ():
            merged.pop(rival, None)
    for name, each in sent.items():
        field = form.model_fields.get(name)
        if field is None or (each is not None and name in form.whole):  # Validation refuses an unknown name.
            merged[name] = each
        elif each is None and field.default is not None and not field.is_required():
            merged.pop(name, None)
        else:
            merged[name] = _merged(field.annotation, merged.get(name), each)
    return merged
