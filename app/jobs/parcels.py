"""Pieces and their results as bytes. They are pickles, so workers must be able to trust their database."""

import io
import pickle
from collections.abc import Sequence
from typing import Any

import cloudpickle

from app.engine.spread import HERE, Spread
from app.jobs import pieces
from app.storage.database import Database

_DATABASE = "database"
_SPREAD = "spread"


class Parcels:
    """For one job. Its shared values travel by name, and are fetched when first met."""

    def __init__(self, db: Database, job_pk: int, spread: Spread = HERE) -> None:
        self.db = db
        self.job_pk = job_pk
        self.spread = spread
        self._shared: dict[int, Sequence[object]] = {}
        self._names: dict[int, tuple[int, int]] = {}

    def know(self, stage: int, values: Sequence[object]) -> None:
        self._shared[stage] = values
        for index, value in enumerate(values):
            self._names.setdefault(id(value), (stage, index))

    def _name(self, value: object) -> object:
        if value is self.db:
            return _DATABASE
        return _SPREAD if value is self.spread else self._names.get(id(value))

    def _named(self, name: Any) -> object:
        if isinstance(name, str):
            return self.db if name == _DATABASE else self.spread
        stage, index = name
        if stage not in self._shared:
            self.know(stage, self.unpack(pieces.results(self.db, self.job_pk, stage)[0]))
        return self._shared[stage][index]

    def pack(self, value: object) -> bytes:
        name = self._name

        class Packer(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, value: object) -> object:
                return name(value)

        with io.BytesIO() as file:
            Packer(file).dump(value)
            return file.getvalue()

    def unpack(self, data: bytes) -> Any:
        named = self._named

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, name: Any) -> object:
                return named(name)

        return Unpacker(io.BytesIO(data)).load()
