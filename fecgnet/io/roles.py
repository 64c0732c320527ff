"""Which leads are abdominal, which thoracic, and which are never an input."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import Enum
from numbers import Integral

from fecgnet.errors import InputError

Leads = str | int | Iterable[str | int]


class Role(Enum):
    """What a channel's name says about it."""

    SCALP = "scalp"  # the fetal ECG itself, that is, the answer
    OTHER = "other"
    ABDOMINAL = "abdominal"
    THORACIC = "thoracic"
    ECG = "ecg"  # on the chest if other leads are named as abdominal, else abdominal
    FETAL = "fetal"  # beside abdominal leads, a fetal ECG is somebody's answer; else abdominal
    UNKNOWN = "unknown"


# Matched against each word of a name. The first role that matches any word wins.
_WORDS = {
    Role.SCALP: r"direct\w*|scalp|fse|[sd]fecg",
    Role.OTHER: (
        r"dc|saw|sync\w*|(mat)?(rsp|resp)|respir\w*|breath\w*|airflow|flow|effort|belt"
        r"|acc|acc[xyz]|accel\w*|gyro?[xyz]?|gyroscope|mark(er)?s?|status|trig(ger)?s?|events?"
        r"|annotations?|labels?|toco|contractions?|uc|ua|iup|[fm]?hr|bpm|[fm]?qrs|spo|sao|pleth|ppg|pcg|abp"
        r"|temp|temperature|batt(ery)?|impedance|eeg|eog|counter|packet|timestamp"
    ),
    Role.ABDOMINAL: r"\w*abd\w*|ab|a[ef]?ecg|belly|bauch",
    Role.THORACIC: r"(bi|uni)?thor?|\w*th?ora[xck]\w*|chest\w*|brust|[mt]ecg|maternal|mother",
    Role.FETAL: r"fe[ck]g|fo?etal|fo?etus",
    Role.ECG: r"e[ck]g",
}
_STANDARD_LEADS = r"(lead|ecg|ekg)? ?((ml)?i{1,3}|av[rlf]|v[1-6])"
_NOT_VOLTAGES = {"bpm", "%", "mmhg", "g", "mg", "m/s2", "m/s^2", "degc", "°c", "ohm", "kohm"}


def role_of(name: str, unit: str = "") -> Role:
    """Return what a channel's name and unit say about it.

    >>> [role_of(name).value for name in ("uni_abd1", "Thorax_1", "Direct_1", "dc1", "ch 2")]
    ['abdominal', 'thoracic', 'scalp', 'other', 'unknown']
    """
    if unit.casefold() in _NOT_VOLTAGES:
        return Role.OTHER
    words = words_of(name) + camel_words_of(name)
    for role, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return role
    return Role.ECG if re.fullmatch(_STANDARD_LEADS, name.strip().casefold()) else Role.UNKNOWN


def words_of(name: str) -> list[str]:
    """Return the runs of letters in a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return re.findall(r"[^\W\d_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def camel_words_of(name: str) -> list[str]:
    """Like `words_of`, but "MaternalHR" and "timeMs" are two words each."""
    return words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def assign_roles(
    names: Sequence[str], roles: Sequence[Role], abdominal: Leads | None, thoracic: Leads | None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the abdominal and the thoracic columns. The user's choice overrules the names."""
    belly = None if abdominal is None else columns_of(abdominal, names, "--abdominal")
    chest = None if thoracic is None else columns_of(thoracic, names, "--thoracic")
    if both := set(belly or ()) & set(chest or ()):
        raise InputError(f"lead {names[min(both)]} is in both --abdominal and --thoracic")

    meanings = dict.fromkeys((Role.ECG, Role.FETAL, Role.UNKNOWN), Role.ABDOMINAL)
    if Role.ABDOMINAL in roles:
        meanings |= {Role.ECG: Role.THORACIC, Role.FETAL: Role.OTHER}
    settled = [meanings.get(role, role) for role in roles]
    free = [i for i in range(len(names)) if i not in (*(belly or ()), *(chest or ()))]
    if belly is None:
        belly = tuple(i for i in free if settled[i] is Role.ABDOMINAL)
    if chest is None:
        chest = tuple(i for i in free if settled[i] is Role.THORACIC)
    if not belly:
        raise InputError(f"no abdominal lead among {_listed(names)}: name them with --abdominal")
    return belly, chest


def columns_of(leads: Leads, names: Sequence[str], flag: str) -> tuple[int, ...]:
    """Turn names or 0-based indices into columns. One string may list several, with commas."""
    if isinstance(leads, str) and leads not in names:
        leads = [part.strip() for part in leads.split(",") if part.strip()]
    elif isinstance(leads, str) or not isinstance(leads, Iterable):
        leads = [leads]
    return tuple(dict.fromkeys(column_of(lead, names, flag) for lead in leads))


def column_of(lead: str | int, names: Sequence[str], flag: str) -> int:
    """Return the column with this name (in any letter case) or this 0-based index."""
    if isinstance(lead, str):
        matches = [i for i, name in enumerate(names) if name == lead] or [
            i for i, name in enumerate(names) if name.casefold() == lead.casefold()
        ]
        if len(matches) > 1:
            raise InputError(f"{flag}: columns {matches} are all named {lead!r}; give an index")
        if matches:
            return matches[0]
        if not lead.isdecimal():
            raise InputError(f"{flag}: nothing is named {lead!r}; there are {_listed(names)}")
        lead = int(lead)
    if isinstance(lead, bool) or not isinstance(lead, Integral) or not 0 <= lead < len(names):
        raise InputError(f"{flag}: {lead} is not an index from 0 to {len(names) - 1}")
    return int(lead)


def _listed(names: Sequence[str], at_most: int = 12) -> str:
    shown = ", ".join(name or "(unnamed)" for name in names[:at_most])
    return shown + (f" and {len(names) - at_most} more" if len(names) > at_most else "")
