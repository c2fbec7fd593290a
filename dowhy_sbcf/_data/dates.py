"""Recognise dates and times that are written as text, in any common order and language."""

import re
import unicodedata

# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish, Turkish, Indonesian
# and Russian. Without accents; any start of three letters or more counts too.
_MONTHS = """
january february march april may june july august september october november december
januar janner februar marz mrz mai juni juli oktober dezember
janvier fevrier mars avril juin juillet aout septembre octobre novembre decembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre
janeiro fevereiro marco maio junho julho setembro outubro novembro dezembro
januari februari maart mrt mei augustus augusti marts maj desember maret agustus
styczen stycznia luty lutego marzec marca kwiecien kwietnia maja czerwiec czerwca lipiec lipca
sierpien sierpnia wrzesien wrzesnia pazdziernika listopada grudzien grudnia
ocak subat mart nisan mayis haziran temmuz agustos eylul ekim kasim aralik
январь января февраль февраля марта апрель апреля маи мая июнь июня июль июля августа
сентябрь сентября октябрь октября ноябрь ноября декабрь декабря
"""
_MONTH_WORDS = {name[:end] for name in _MONTHS.split() for end in range(3, len(name) + 1)}
_PLAIN_MONTH_WORDS = {*_MONTHS.split(), *(name[:3] for name in _MONTHS.split()[:12]), "sept"}
_ROMAN_MONTH = r"(?:i{1,3}|i?v|vi{1,3}|i?x|xi{1,2})"

_CLOCK = re.compile(
    r"(?<!\d)\d{1,2}(?::\d\d(?::\d\d(?:[.,:]\d+)?)?|h(?:\d\d)?\b"
    r"|(?<=[- ]\d\d)\.\d\d\.\d\d(?:\.\d+)?(?= ?[ap]m|$)"
    r"|[时時시] ?\d{1,2}[分분](?: ?\d{1,2}[秒초])?)"
    r"(?!\d)(?: ?[ap]\.? ?m\b\.?)?(?: ?(?:z\b|utc|gmt))?(?: ?[-+]\d\d?(?::?\d\d)?(?![-/.\d]))?"
)
_ZONE = re.compile(r"[ \[(]*(?:[a-z]{1,5}|[a-z]+/[a-z_/]+|\([a-z ]+\))?[\])]?")
_FILLER = r"(?:st|nd|rd|th|er|o|de|del|of|the|den)\b"
_TOKEN = re.compile(rf"(\d+)|(?<![^\W\d]){_FILLER}|([^\W\d_]+)")
_YEAR, _DAY, _MONTH = r"(?:1[3-9]|2[0-5])\d\d", r"(?:[0-2]?\d|3[01])", r"(?:0?[1-9]|1[0-2])"
_GAP = r"(?: ?[-/\\.,\u2010-\u2015_] ?| )"
_NUMERIC = re.compile(
    "|".join(
        [
            r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
            r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d{4}|\d\d)",
            rf"{_YEAR}{_GAP}{_DAY}{_GAP}{_DAY}",
            rf"{_DAY}{_GAP}(?:{_DAY}|{_ROMAN_MONTH}){_GAP}{_YEAR}",
            r"\d{1,2}\. \d{1,2}\. \d\d",
            r"(?:19|20)\d\d[-/](?:0[1-9]|1[0-2])",
            rf"(?:19|20)\d\d-?m{_MONTH}",
            rf"{_MONTH}[-/](?:19|20)\d\d",
            r"(?:19|20)\d\d-?w\d\d-?[1-7]",
            r"(?:19|20)\d\d-\d\d-\d\d(?:[ t_]\d\d(?:[-_]\d\d){0,2})",
            r"(?:19|20)\d\d-\d\d-\d\d(?: ?/ ?| - | to )\d{4}-\d\d-\d\d",
            r"\d\d?/\d\d?/\d{4} \d\d? ?[ap]m",
            r"(?:19|20)\d{6}[-t_ ]\d{4}(?:\d\d)?(?:\.\d+)?(?:z|[-+]\d{2,4})?",
            r"\D{0,2}(?:\d{1,4}|元) ?[年년] ?\d{1,2} ?[月월](?: ?\d{1,2} ?[日일号])?",
            r"\d{1,2} ?[月월] ?\d{1,2} ?[日일号]",
            r"/?date\(-?\d+(?:[-+]\d{4})?\)/?",
        ]
    )
)
_AROUND = r"[^\d]{0,16}?"  # a weekday, or a word such as "at"
_WITH_WORDS = re.compile(rf"(?:[^\W\d]{{2,12}}(?:-feira)?\.?,? )?(?:{_NUMERIC.pattern})\.?")
_BEFORE_CLOCK = re.compile(rf"(?:{_WITH_WORDS.pattern}){_AROUND}")
_WITH_WEEKDAY = re.compile(
    rf"(?:{_NUMERIC.pattern})(?:\.?,? ?\(?[^\W\d]{{1,9}}\)?\.?|[-+]\d\d:\d\d)"
)
_DURATION = re.compile(r"-?\d+ days?,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?|p\d+dt\d+h\d+m[\d.]+s")
# These also serve as the names of a few waves, cohorts or ranges.
_PERIOD = re.compile(
    rf"{_YEAR}[-/ ]?(?:[qh][1-4]|w\d\d?)"
    rf"|(?:[qh][1-4]|[1-4]q|w(?:eek )?\d\d?)[-/ ',]*(?:{_YEAR}|\d\d)"
)
_LOOSE = re.compile(
    rf"{_DAY}[/.]{_DAY}\.?|(?:0[1-9]|1[0-2])[-/]\d\d|{_YEAR}[-/. ]\d{{1,3}}"
    rf"|\D{{0,14}}{_DAY}\D{{2,20}}{_YEAR}\D{{0,5}}|{_YEAR}\D{{3,16}}{_DAY}\.?"
)


def is_date(text: str) -> bool:
    """Whether this can hardly be anything but a date or a time. It comes from `spelling`."""
    text = text.strip("'\"=#")
    if len(text) > 80 or not any(map(str.isdigit, text)):
        return False
    if _DURATION.fullmatch(text):
        return True
    clock = _CLOCK.search(text)
    if clock is None:
        return bool(_WITH_WORDS.fullmatch(text) or _WITH_WEEKDAY.fullmatch(text)) or _by_name(text)
    before, after = text[: clock.start()], text[clock.end() :]
    if not before and ":" in clock[0] and _ZONE.fullmatch(after):
        return True
    rest = f"{before} {after}".strip(" ,-")
    dated = _BEFORE_CLOCK.fullmatch(before) or _BEFORE_CLOCK.fullmatch(rest)
    return bool(dated or re.match(r"(?:19|20)\d{6}\b", rest)) or _by_name(rest, spare_words=5)


def is_period(text: str) -> bool:
    """Whether this is a quarter, a half-year or a week of some year."""
    return bool(_PERIOD.fullmatch(text))


def may_be_date(text: str) -> bool:
    """Whether this has the shape of a date, such as "3/12". Only many such labels say much."""
    return is_period(text) or (bool(_LOOSE.fullmatch(text)) and not re.fullmatch(r"\d+\.\d+", text))


def _by_name(text: str, spare_words: int = 2) -> bool:
    """Whether this is the name of a month, with a day or a year or both."""
    letters = unicodedata.normalize("NFKD", text.replace("\u0131", "i"))
    tokens = _TOKEN.findall("".join(c for c in letters if not unicodedata.combining(c)))
    numbers, words = ([token[i] for token in tokens if token[i]] for i in (0, 1))
    if not 1 <= len(numbers) <= 2 or not all(len(number) in (1, 2, 4) for number in numbers):
        return False
    # With one number, a word beside the month would make it a name, such as "May cohort 2".
    most_words = 1 + (spare_words if len(numbers) == 2 else 0)
    # "Set 1 Rep 2" and "List 1-2" hold a Portuguese and a Polish month, but are no dates.
    has_year = any(len(number) == 4 for number in numbers) or (len(numbers) == 2 and tokens[0][0])
    months = _MONTH_WORDS if has_year else _PLAIN_MONTH_WORDS
    if re.fullmatch(r"[a-z]+\d", text):  # as the genes OCT1 and SEPT2 are
        return False
    return len(words) <= most_words and not months.isdisjoint(words)
