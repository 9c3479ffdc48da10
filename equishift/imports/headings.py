"""What headings mean, and when two labels name the same species."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

# Each of a thousand posterior draws has the same labels.
_remembered = lru_cache(maxsize=4096)

_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
_BARE_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμunpk]?(s|m|V|N|A|M|Hz)|m?sec|min|h|d|1/\w+|-|"
    r"|(?i:(milli|micro|nano)?(second|volt|met(er|re)|newton|amp|ampere)s?|(minute|hour|day)s?)"
)
_STATISTIC = re.compile(
    r"(^|_)(se|s_e|sem|sd|s_d|std|stdev|stddev|stderr|err|error|errors|sigma|deviation|variance|uncertainty|ci"
    r"|ci\d+|lower|upper|lwr|upr|conf|stdv|p_?value|p_?val|[qtz]_value|pr|significance|r2|r_squared)(_|$)"
)
_DEVIATION = re.compile(
    r"((mcmc|param|parameter|posterior)_)?(se|sd|std|stdv|stdev|stddev|stderr|std_(dev|error))"
)
_SUMMARY = re.compile(r"(grand_|row_|column_)?(total|totals|sum|mean|average)")
_GROWTH = re.compile(r"(.*_)?growth.*|(r|mu|μ)(_?i)?|intercept|intrinsic_rate.*")
_VALUE = re.compile(
    r"(.*_)?(value|estimate|mean|median|weight|strength|coef|coeff|coefficient|effect|interaction|rate)s?"
    r"|[ajm]_?ij|x"
)
_COUNTER = re.compile(r"|index|idx|id|no|nr|n|row|row_id|sample|sample_(index|no|number)|unnamed_0")
_TIME = re.compile(
    r"(elapsed_)?(t|time|times|timestamp|zeit|temps|tiempo|tempo)(_.*)?|seconds?|days?|hours?|x_value"
)


@_remembered
def words(heading: str) -> str:
    """Return a heading's words in lower case, joined by underscores, without a unit in brackets."""
    return "_".join(re.findall(r"[^\W_]+", (_UNIT.sub("", heading) or heading).casefold()))


def unit_of(heading: str) -> str:
    """Return the unit in brackets at the end of a heading, if it has one."""
    return unit[1] if (unit := _UNIT.search(heading)) else ""


def with_unit(name: str = "", unit: str = "") -> str:
    """Return one heading for a name and the unit under it."""
    unit = unit.strip("()[]")
    return f"{name} ({unit})".lstrip() if unit.strip("-") and unit != unit_of(name) else name


def is_unit(cell: str) -> bool:
    """Return whether a cell could stand in a row of units. A blank one could."""
    return bool(_BARE_UNIT.fullmatch(cell))


@_remembered
def is_statistic(heading: str) -> bool:
    """Return whether a heading is that of a standard error, an interval or the like."""
    return bool(_STATISTIC.search("_".join(re.findall(r"[^\W_]+", heading.casefold())))) or "±" in heading


def is_deviation(heading: str) -> bool:
    """Return whether a heading is that of the estimates' own standard deviations or standard errors."""
    return bool(_DEVIATION.fullmatch(words(heading)))


def is_summary(heading: str) -> bool:
    return bool(_SUMMARY.fullmatch(words(heading)))


def is_growth(heading: str) -> bool:
    return bool(_GROWTH.fullmatch(words(heading))) and not is_statistic(heading)


def is_value(heading: str) -> bool:
    return bool(_VALUE.fullmatch(words(heading))) and not is_statistic(heading)


def is_counter(heading: str) -> bool:
    """Return whether a heading is one that programs put over their row numbers. A blank one is."""
    return bool(_COUNTER.fullmatch(words(heading)))


def is_time(heading: str) -> bool:
    return bool(_TIME.fullmatch(words(heading))) and not is_statistic(heading)


def is_numbering(labels: Sequence[str]) -> bool:
    """Return whether labels only count places, as 0, 1, 2 or V1, V2, V3 do, and so name nothing."""
    counts = [re.sub(r"^(v|x|var|col|column)_?", "", words(label)) for label in labels]
    return any(counts == [str(first + place) for place in range(len(labels))] for first in (0, 1))


def locate(names: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """Return the place of each name among the labels, or `None` where it has none.

    Programs respell labels: R turns "E. coli" into "E..coli" and "16" into "X16". A respelling counts only
    if it fits exactly one name and one label.
    """
    exact = {label: place for place, label in enumerate(labels) if label}
    name_keys, label_keys = [label_key(name) for name in names], [label_key(label) for label in labels]
    uses = Counter(name_keys) + Counter(label_keys)
    loose = {key: place for place, key in enumerate(label_keys) if key and uses[key] == 2}
    return [exact.get(name, loose.get(key)) for name, key in zip(names, name_keys, strict=True)]


def repeated(labels: Sequence[str]) -> str | None:
    """Return the first label that stands more than once."""
    return next((label for label, uses in Counter(labels).items() if uses > 1), None)


@_remembered
def label_key(label: str) -> str:
    """Return what is left of a label when case, punctuation and a prefix to a number are set aside."""
    key = re.sub(r"[\s_.\-()\[\]/]+", "_", unicodedata.normalize("NFKC", label).casefold()).strip("_")
    return re.sub(r"^[vx]?0*(?=\d)", "", re.sub(r"^(\d+)[_,]0+$", r"\1", key))
