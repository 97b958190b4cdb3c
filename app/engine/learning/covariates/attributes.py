"""Assets' attributes as the columns of a regression, and its coefficients as effects again."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.engine.common.fields import Array
from app.engine.learning.data.lives import PastLife
from app.engine.spec.duty import MAX_WORDS, Effect, as_word

_LEAST_LIVES = 3  # For a word to have an effect of its own. A rarer one counts as not known.
# The precisions of the coefficients' priors. They hardly move an effect that the lives show. That of a word also keeps
# within reason the life of a make that has not failed yet.
_NUMBER_RIDGE = 0.001
_WORD_RIDGE = 0.25


def _value(life: PastLife, name: str) -> float | str | None:
    return (life.attributes or {}).get(name)


@dataclass(frozen=True)
class Attribute:
    """A number is one standardised column. Words are one each, but for the commonest. What is not known is average."""

    name: str
    words: list[str] | None
    centres: Array
    size: float = 1.0
    seen: tuple[float, float] | None = None

    @classmethod
    def of(cls, name: str, lives: Sequence[PastLife]) -> "Attribute | None":
        """`None` if it does not set any lives apart."""
        values = [value for life in lives if (value := _value(life, name)) is not None]
        numbers = np.array([value for value in values if not isinstance(value, str)])
        if 2 * len(numbers) > len(values):
            if len(numbers) < _LEAST_LIVES or numbers.min() == numbers.max():
                return None
            seen = (float(numbers.min()), float(numbers.max()))
            return cls(name, None, np.array([numbers.mean()]), float(numbers.std()), seen)
        counted = Counter(sorted(map(as_word, values))).most_common(MAX_WORDS)
        counts = {word: count for word, count in counted if count >= _LEAST_LIVES}
        if len(counts) < 2:
            return None
        shares = np.array(list(counts.values())) / sum(counts.values())
        return cls(name, list(counts), shares[1:])

    @property
    def labels(self) -> list[str]:
        """Of its columns."""
        return [f"{self.name}={word}" for word in self.words[1:]] if self.words else [self.name]

    @property
    def ridges(self) -> list[float]:
        return [_WORD_RIDGE if self.words else _NUMBER_RIDGE] * len(self.centres)

    def _row(self, value: float | str | None) -> list[float]:
        if self.words and value is not None and as_word(value) in self.words:
            return [float(as_word(value) == word) for word in self.words[1:]]
        if self.words or value is None or isinstance(value, str):
            return self.centres.tolist()
        return [value]

    def columns(self, lives: Sequence[PastLife]) -> Array:
        """The regression's columns for this attribute, centred and scaled, with a row for each life."""
        rows = np.array([self._row(_value(life, self.name)) for life in lives]).reshape(-1, len(self.centres))
        return (rows - self.centres) / self.size

    def effect(self, coefficients: Array, lives: Sequence[PastLife], *, from_zero: bool) -> Effect:
        """With `from_zero`, the model holds where the number is 0, or for the commonest word. Else for the average."""
        slopes = coefficients / self.size
        average = float(slopes @ self.centres)
        known = self.columns(lives) @ coefficients
        common = {
            "if_unknown": average if from_zero else 0.0,
            "deviation": float(known[known != 0].std()) if known.any() else 0.0,
        }
        if self.words:
            effects = np.append(0.0, slopes) - (0.0 if from_zero else average)
            return Effect(by_word=dict(zip(self.words, effects.tolist(), strict=True)), **common)
        least, most = self.seen or (None, None)
        reference = 0.0 if from_zero else float(self.centres[0])
        return Effect(per_unit=float(slopes[0]), reference=reference, least=least, most=most, **common)
