"""One life's sensors as the arrays that the compiled stages work on, with their names."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from app.engine.asset_type import AssetType
from app.engine.common.compiled import copy_records, records_from
from app.engine.common.fields import Array, pack, unpack
from app.engine.monitoring.roles import Roles, roles_of
from app.engine.monitoring.stages import fold, history, layout
from app.engine.spec.signal import Signal

_NO_ROLES = roles_of(Signal(), None, ())
_NO_FITS = np.zeros((0, *layout.fit_shape(0)))
_NO_TRENDS = np.zeros((0, history.SIZE))
_NO_SENSORS = layout.SENSOR[:0]
# What a new part starts without, though it takes over what was normal.
_OF_ONE_PART = (
    *(
        "value",
        "age",
        "first_age",
        "judged_at",
        "at_usual_load",
        "block_age",
        "peak_since",
        "by_levels",
        "clear_for",
        "past_since",
        "former",
    ),
    *("eased", "is_settled", "held_age", "times_read", "read_at", "moves", "repeats", "rests_since"),
    *("signs_of_life", "looks_dead", "slipped_since", "slipped_for"),
)


def _grown(array: Array, shape: tuple[int, ...]) -> Array:
    grown = np.zeros(shape)
    grown[tuple(map(slice, array.shape))] = array
    return grown


class Watch:
    """Readings must come in order of age. A sensor is added when it is first read."""

    ARRAYS = ("life", "sensors", "fits", "trends")

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        """Of each sensor in the arrays. It is never changed in place."""
        self.life: Any = copy_records(layout.LIFE)
        self.sensors: Any = _NO_SENSORS
        self.fits: Array = _NO_FITS
        self.trends: Array = _NO_TRENDS
        self.roles: Roles = _NO_ROLES
        self.signal: Signal | None = None
        """That for which the roles were worked out."""
        self.shown: dict[str, Any] | None = None
        """The sensors as the condition shows them, until the arrays change."""

    def __deepcopy__(self, memo: object = None) -> Self:
        twin = copy(self)
        twin.life, twin.sensors = copy_records(self.life), copy_records(self.sensors)
        twin.fits, twin.trends = self.fits.copy(), self.trends.copy()
        return twin

    def meet(self, spec: AssetType, names: Mapping[str, Any]) -> Roles:
        """Make room for those of these sensors that are new."""
        self.shown = None
        if spec.signal is self.signal and names.keys() <= self.places.keys():
            return self.roles
        new = [name for name in names if name not in self.places]
        self.places = {name: place for place, name in enumerate([*self.places, *new])}
        self.signal = spec.signal
        is_modelled = spec.model is not None and spec.model.learns_from_readings
        self.roles = roles = roles_of(spec.signal, spec.hour, list(self.places), is_modelled=is_modelled)
        if new:
            added = self.sensors.tobytes() + layout.SENSOR.tobytes() * len(new)
            self.sensors = records_from(added, layout.SENSOR)
        count = len(self.places)
        if self.fits.shape != (shape := (count, *layout.fit_shape(len(roles.kinds)))):
            self.fits = _grown(self.fits, shape)
        if roles.has_trends and len(self.trends) < count:
            self.trends = _grown(self.trends, (count, history.SIZE))
        return roles

    def has_just_started(self) -> bool:
        """True once, when the context shows that the machine had stood from its first reading on."""
        has_started = self.roles.has_loads and self.life["has_started"].item()
        if has_started:
            self.life["has_started"] = False
        return has_started

    def note_standing(self, age: float) -> None:
        """The reading, or the type's rule, says that the machine stands."""
        if self.places:
            self.life["stood_at"] = age

    def row(self, values: Mapping[str, float]) -> Array:
        """A value for each sensor, with NaN for those that are missing."""
        return np.array([values.get(name, math.nan) for name in self.places], dtype=float)

    def note_context(self, spec: AssetType, age: float, values: Mapping[str, float], *, confirmed: bool) -> None:
        """Take in whether the machine runs, and how hard."""
        roles = self.meet(spec, values)
        if roles.has_loads:
            state = self.life, self.sensors, self.fits, roles.settings, roles.kinds
            fold.note_context(*state, float(age), self.row(values), confirmed)

    def observe(self, spec: AssetType, age: float, values: Mapping[str, float]) -> None:
        """Judge a reading whose context has been noted."""
        roles = self.meet(spec, values)
        state = self.life, self.sensors, self.fits, roles.settings, roles.kinds
        fold.observe(*state, self.trends, float(age), self.row(values))

    def pass_level(self, name: str, level: int, age: float, value: float) -> None:
        """This value has passed one of the plant's levels."""
        sensor, self.shown = self.sensors[self.places[name]], None
        sensor.by_levels, sensor.clear_for, sensor.past_since, sensor.value = level, 0, age, value

    def drop(self, name: str) -> None:
        """Forget a sensor that has proved to be none."""
        self.shown = None
        self.sensors[self.places[name]], self.fits[self.places[name]] = layout.SENSOR[0], 0.0

    def answer(self, name: str, *, is_sound: bool) -> None:
        """End a sensor's departure. If its latest readings are sound, they become normal."""
        self.shown = None
        fold.answer(self.sensors, self.fits, self.places[name], is_sound)

    def bands(self, readings: Sequence[tuple[float, Mapping[str, float]]]) -> Array:
        """For each reading and sensor: what is expected, and the least and the most that is normal, as known now."""
        spare, roles = self.__deepcopy__(), self.roles
        ages = np.array([age for age, _ in readings], dtype=float)
        rows = np.array([self.row(values) for _, values in readings]).reshape(len(ages), len(self.places))
        return fold.bands(spare.sensors, spare.fits, roles.settings, roles.kinds, ages, rows)

    def for_a_new_part(self, spec: AssetType, age: float) -> "Watch":
        """One that knows what was normal in this life, for each sensor whose quantity says what matters."""
        self.meet(spec, {})
        new, settings = self.__deepcopy__(), self.roles.settings
        has_a_scale = np.array([each.has_a_scale for each in self.roles.measures], dtype=bool)
        is_known = settings["is_judged"] & has_a_scale & (self.sensors["level"] != layout.UNKNOWN)
        if not is_known.any():
            return Watch()
        is_lost = settings["is_judged"] & ~is_known
        new.life, new.trends[:] = copy_records(layout.LIFE), 0.0
        new.life["stood_at"] = age
        new.sensors[is_lost], new.fits[is_lost] = layout.SENSOR, 0.0
        for name in _OF_ONE_PART:
            new.sensors[name] = layout.SENSOR[name]
        for place in np.flatnonzero(is_known).tolist():
            fold.inherit(new.sensors, new.fits, place)
        new.shown = None
        return new

    def dump(self) -> list[Any]:
        """As JSON values, without loss."""
        if not self.places:
            return []
        arrays = b"".join(getattr(self, name).tobytes() for name in self.ARRAYS)
        contexts = (self.fits.shape[2] - layout.FIRST_CONTEXT) // layout.TERMS_PER_CONTEXT
        return [list(self.places), contexts, pack(arrays)]

    @classmethod
    def load(cls, stored: list[Any], spec: AssetType | None) -> Self:
        """Read what `dump` wrote. Without its type, it is blank. It must then `meet` the type."""
        watch = cls()
        if not stored or spec is None:
            return watch
        names, contexts, text = stored
        data = unpack(text)
        shape = (len(names), *layout.fit_shape(contexts))
        watch.places = {name: place for place, name in enumerate(names)}
        watch.life = records_from(data[: layout.LIFE.nbytes], layout.LIFE)
        end = layout.LIFE.nbytes + len(names) * layout.SENSOR.nbytes
        watch.sensors = records_from(data[layout.LIFE.nbytes : end], layout.SENSOR)
        numbers = np.frombuffer(bytearray(data[end:]))
        watch.fits = numbers[: math.prod(shape)].reshape(shape)
        watch.trends = numbers[math.prod(shape) :].reshape(-1, history.SIZE)
        return watch


StoredWatch = Annotated[
    Watch, PlainValidator(lambda stored, info: Watch.load(stored, info.context)), PlainSerializer(Watch.dump)
]
