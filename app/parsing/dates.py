"""Dates and times as people and their systems write them."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from app.clock import EARLIEST, LATEST

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro styczen stycznia tammikuu leden ledna",
    "february februar fevrier febrero febbraio februari fevereiro luty lutego helmikuu unor unora",
    "march marz maerz mrz mars marzo maart mrt marco marts marzec marca maaliskuu brezen brezna",
    "april avril abril aprile kwiecien kwietnia huhtikuu duben dubna",
    "may mai mayo maggio mei maio maj maja toukokuu kveten kvetna",
    "june juni juin junio giugno junho czerwiec czerwca kesakuu cerven cervna",
    "july juli juillet julio luglio julho lipiec lipca heinakuu cervenec cervence",
    "august aout agosto augustus augusti sierpien sierpnia elokuu srpen srpna",
    "september septembre septiembre setiembre settembre setembro wrzesien wrzesnia syyskuu zari",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika lokakuu rijen rijna",
    "november novembre noviembre novembro listopad listopada listopadu marraskuuta",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia joulukuu prosinec prosince",
)
_OFFSET_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[T:_]|[\s,]+)(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*(?:([ap])\.?\s?m\.?)?\s*(?:uhr)?"
    r"\s*([a-z]{1,4})?\s*(?:([+-])(\d{1,2}):?(\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(
    r"(?<=\d)(?:\s+|-(?=\d\d\.\d\d\.\d\d))(\d{1,2})\.(\d\d)(?:\.(\d\d))?(?=[.,]\d|\s|$)", re.ASCII
)
_NUMERIC = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[T _]?(\d{6}|\d{4})(Z?))?", re.ASCII)
_SERIAL_ZERO, _UNIX_ZERO = datetime(1899, 12, 30, tzinfo=UTC), datetime(1970, 1, 1, tzinfo=UTC)
SERIALS = (20_000, 80_000)
"""Spreadsheet day numbers that are taken for dates: 1954 to 2119."""
_FIRST_OLD_YEAR = 70  # Of two digits, about where POSIX turns the century.
_LONGEST = 80  # Characters. No date has more, and a longer cell must not slow the patterns.
_MEANT_WHOLE = 0.05  # Seconds. A day number with six decimals is off by less.


def fold(text: str) -> str:
    """Lower case, without accents."""
    return "".join(each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))


def _months() -> dict[str, int]:
    """Each name, and each abbreviation of three letters or more that means one month only."""
    meanings: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTH_NAMES, 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                meanings.setdefault(name[:length], set()).add(month)
    whole = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
    return {start: min(months) for start, months in meanings.items() if len(months) == 1} | whole | {"mar": 3}


_MONTHS = _months()


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError
    if len(text) == 4:
        return int(text)
    return int(text) + (2000 if int(text) < _FIRST_OLD_YEAR else 1900)


def _with_colons(text: str) -> str:
    """Oracle, DB2 and some countries write a time of day as `14.30.00`."""
    return _DOTTED_CLOCK.sub(lambda match: " " + ":".join(filter(None, match.groups())), text, count=1)


def _date_part(text: str) -> str:
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    return re.sub(r"^[^\W\d]+\.?,?\s+(?=\d+([./-])\d+\1)", "", text.strip())  # A weekday before a numeric date.


@lru_cache(maxsize=4096)
def _parse_date(text: str, order: str | None) -> date:
    if numeric := _NUMERIC.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4 or order == "ymd":
            return date(_year(first), int(second), int(third))
        day, month = (second, first) if order == "mdy" else (first, second)
        return date(_year(third), int(month), int(day))
    # The last month name counts, since a weekday before it may look like one: "mar." is also Tuesday.
    months = [_MONTHS[word] for word in re.findall(r"[a-z]+", fold(text)) if word in _MONTHS]
    numbers = re.findall(r"[0-9]+", text)
    if not months or len(numbers) != 2:
        raise ValueError
    day, year = numbers[::-1] if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4) else numbers
    return date(_year(year), months[-1], int(day))


def order_shown(text: str) -> str | None:
    """`dmy` or `mdy` if this date can be read only so, `either` if that decides its meaning, or else `None`."""
    numeric = _NUMERIC.fullmatch(_date_part(_with_colons(text.strip()[:_LONGEST])))
    if numeric is None or len(numeric[1]) > 2:
        return None
    first, second = int(numeric[1]), int(numeric[3])
    if first == second or min(first, second) > 12 or max(first, second) > 31 or min(first, second) == 0:
        return None
    if first > 12:
        return "dmy"
    return "mdy" if second > 12 else "either"


def may_begin_with_year(texts: list[str]) -> bool:
    """Whether dates such as `26-03-13` could have the year first, and their last number changes more than the first."""
    matches = [_NUMERIC.fullmatch(_date_part(_with_colons(text.strip()[:_LONGEST]))) for text in texts]
    ends = [(each[1], each[4]) for each in matches if each and int(each[3]) <= 12]
    fits = all(len(first) == len(last) == 2 and 0 < int(last) <= 31 for first, last in ends)
    return fits and len({last for _, last in ends}) > len({first for first, _ in ends})


def are_clock_digits(texts: list[str]) -> bool:
    """Whether all of a column is times of day written as `08.30`, `0830` or `83000`."""
    forms = (r"([01]?\d|2[0-3])(\.[0-5]\d){1,2}", r"([01]\d|2[0-3])[0-5]\d", r"([01]?\d|2[0-3])([0-5]\d){2}|0")
    return bool(texts) and any(all(re.fullmatch(form, text, re.ASCII) for text in texts) for form in forms)


def clock_of_digits(text: str) -> str:
    digits = text if len(text) == 4 else text.zfill(6)
    return text.replace(".", ":") if "." in text else ":".join(digits[at : at + 2] for at in range(0, len(digits), 2))


def is_year_first(text: str) -> bool:
    """A quick look for the commonest form that needs no order of day and month."""
    return text[4:5] == text[7:8] == "-" and text[:4].isdecimal()


def is_clock(text: str) -> bool:
    match = _CLOCK.match(text.strip()[:_LONGEST])
    return match is not None


def _parse_text(text: str, order: str | None) -> datetime:
    if _ISO.fullmatch(text):
        return datetime.fromisoformat(text)
    if compact := _COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2] or '0000'}{compact[3] or ''}")
    text = _with_colons(text)
    day = _parse_date(_date_part(text), order)
    clock = _CLOCK.search(text)
    midnight = datetime.combine(day, datetime.min.time())
    if clock is None:
        return midnight
    hours, minutes, seconds = (int(each or 0) for each in clock.group(1, 2, 3))
    fraction, half, name, sign, offset_hours, offset_minutes = clock.groups()[3:]
    if half and hours <= 12:
        hours = hours % 12 + 12 * (half.lower() == "p")
    if (
        max(minutes, seconds) > 59
        or (hours, minutes, seconds) > (24, 0, 0)
        or (name and name.lower() not in _OFFSET_HOURS)
    ):
        raise ValueError
    time = midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds + float(f"0.{fraction or 0}"))
    if sign:
        return time.replace(
            tzinfo=timezone(int(f"{sign}1") * timedelta(hours=int(offset_hours), minutes=int(offset_minutes or 0)))
        )
    return time.replace(tzinfo=timezone(timedelta(hours=_OFFSET_HOURS[name.lower()]))) if name else time


def parse_time(text: str, order: str | None = None) -> datetime:
    """With no offset in the text, the result has none. Raises `ValueError`."""
    text = " ".join(text.split())
    try:
        time = _parse_text(text, order) if len(text) <= _LONGEST else None
    except (ValueError, OverflowError):
        time = None
    if time is None or not EARLIEST.year < time.year < LATEST.year:
        raise ValueError(
            f"{text[:40]!r} is not a date{f' in the order {order}' if order and order_shown(text) else ''}"
        )
    return time


def time_of_number(number: float) -> datetime:
    """A spreadsheet's day number, which is local; 20260301; or time since 1970, in seconds down to nanoseconds."""
    if SERIALS[0] <= number < SERIALS[1]:  # A day number is good to a millisecond at best, and is often cut shorter.
        seconds = number * 86400
        seconds = round(seconds) if abs(seconds - round(seconds)) < _MEANT_WHOLE else round(seconds, 3)
        return (_SERIAL_ZERO + timedelta(seconds=seconds)).replace(tzinfo=None)
    if number == number // 1 and (19_000_101 <= number < 21e6 or 19e12 <= number < 21e12):
        return parse_time(str(int(number)))
    for per_second in (1, 10**3, 10**6, 10**9):
        if 1e8 <= number / per_second < 1e10:
            return _UNIX_ZERO + timedelta(
                seconds=number // per_second, microseconds=number % per_second * 10**6 / per_second
            )
    raise ValueError(f"{number:g} is not a date: neither a spreadsheet's day number nor a time since 1970")


class LocalClock:
    """Turns local times into UTC. In the hour that a clock change repeats, the rows' order tells which."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self.was_used = False
        names = {datetime(2024, month, 15, tzinfo=zone).tzname() or "" for month in (1, 7)}
        self.names = tuple(f" {name}" for name in names if name.isalpha() and name.lower() not in _OFFSET_HOURS)
        """Such as ` CST`, which means something only once the zone is known."""
        self.doubtful: dict[object, datetime] = {}
        """For each series that passed through a repeated hour only once, a time that may be an hour out."""
        self._last: dict[object, tuple[datetime, bool]] = {}

    def to_utc(self, time: datetime, series: object) -> datetime:
        if time.tzinfo is not None:
            return time.astimezone(UTC)
        self.was_used = True
        if self.zone is UTC:
            return time.replace(tzinfo=UTC)
        first, second = (time.replace(tzinfo=self.zone, fold=each).astimezone(UTC) for each in (0, 1))
        if second < first:
            raise ValueError(
                f"{time:%Y-%m-%d %H:%M} does not exist in {self.zone}, as the clocks went forward; check time_zone"
            )
        last, is_newest_first = self._last.get(series, (None, False))
        result = first
        if second > first:
            is_inside = last is not None and abs(last - first) < 2 * (second - first) and self._is_repeated(last)
            is_newest_first = is_newest_first if is_inside else last is not None and last > second
            expected, other = (second, first) if is_newest_first else (first, second)
            has_turned = is_inside and last is not None and (expected >= last if is_newest_first else expected <= last)
            result = other if has_turned else expected
            if has_turned:
                self.doubtful.pop(series, None)
            elif not is_inside:
                self.doubtful[series] = time
        self._last[series] = result, is_newest_first
        return result

    def _is_repeated(self, time: datetime) -> bool:
        local = time.astimezone(self.zone)
        return local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
