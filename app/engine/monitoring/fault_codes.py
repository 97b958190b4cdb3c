"""Numbers that instruments and historians send when they have no measurement."""

from collections.abc import Collection

import numpy as np

from app.engine.common.fields import Array
from app.engine.spec.signal import Valid

_ENDS_OF_REGISTERS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_NINES = (9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999)
_PLAIN_CODES = frozenset(
    [sign * code for code in (*_ENDS_OF_REGISTERS, *_NINES) for sign in (1, -1)] + [-999, -999.25, -999.9, -999.99]
)
# The same registers scaled by 10 or 100, and others that a sound instrument may well read too.
_POSSIBLE_CODES = frozenset([3276.7, -3276.8, 6553.5, 327.67, -327.68, 655.35, 999, 999.9, 999.99, -99, -99.9, -127])
_CODES = _PLAIN_CODES | _POSSIBLE_CODES
_LEAST_CODE = min(map(abs, _CODES))
_OVERFLOW = 1e30  # Instruments send 9.9e37 for it, and controllers the largest 32-bit float.
_WITHIN_REACH = 2.0  # A signal that is within this factor of a code may simply be passing through it.


def has_no_code(values: Collection[float]) -> bool:
    """A quick look, that clears most readings."""
    return _CODES.isdisjoint(values) and max(map(abs, values), default=0.0) < _OVERFLOW


def may_be_codes(table: Array) -> np.ndarray:
    """The same for each cell of a table."""
    found = np.abs(table) >= _LEAST_CODE
    found[found] = np.isin(table[found], list(_CODES)) | (np.abs(table[found]) >= _OVERFLOW)
    return found


def is_fault_code(value: float, usual: float | None, valid: Valid | None) -> bool:
    """`usual` is what the sensor last read, or else a level that it is known to work at."""
    if valid and not valid.allows(value):
        return True
    if value not in _CODES and abs(value) < _OVERFLOW:
        return False
    if valid and (valid.most if value > 0 else valid.least) is not None:
        return False
    if usual is None:
        return value not in _POSSIBLE_CODES
    return not 1 / _WITHIN_REACH < usual / value < _WITHIN_REACH
