"""What a column's header says by itself: the quantity, its unit, and the instrument's channel."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from trapcard.measurements.column_units import Dimension, conversion, dimension_of, is_unit

#: Each quantity's SI unit and usual names, compared without case, spaces or underscores.
ROLES = {
    "vg": ("V", "vg vgs vsg vgate gatev gatevoltage vg1 vwl"),
    "vd": ("V", "vd vds vsd vdrain drainv drainvoltage vbl"),
    "vb": ("V", "vb vbs vsb vsub vbulk vbody bulkv bodyv subv bulkvoltage bodyvoltage"),
    "vs": ("V", "vs vsource sourcev sourcevoltage vsl"),
    "id": ("A", "id ids isd idrain draini draincurrent ibl"),
    "ig": ("A", "ig igs igate gatei gatecurrent iwl"),
    "sid_id2": ("", "sid/id2 sid/id^2 sid/id² sid/ids2 sid/ids^2 sidid2 sidnorm"),
    "t": ("s", "time t times trelax trec elapsed timestamp"),
    "sample": ("", "sample samples index point item no nr n sequence"),
    "f": ("Hz", "f freq frequency hz"),
    "sid": ("A2/Hz", "sid sids si"),
    "svg": ("V2/Hz", "svg svgs"),
    "psd": ("X2/Hz", "psd s sv asd lsd noise spectrum density"),
    "gm": ("S", "gm transconductance"),
    "kf": ("V2", "kf kfvg svg1hz"),
    "stress_time": (
        "s",
        "cumulativestresstime totalstresstime accumulatedstresstime cumstresstime stresstime "
        "tstress tstr timestress stressduration cumulativetime cumtime tcum",
    ),
    "dvt": ("V", "dvt dvth δvt δvth deltavt deltavth vtshift vthshift thresholdshift dvtlin"),
    "vt": ("V", "vt vth vtlin vthlin thresholdvoltage"),
    "dbeta": ("", "dbeta δβ δbeta deltabeta dbeta/beta dbeta/beta0 δβ/β δβ/β0 gainloss"),
}

DENSITIES = ("sid", "svg", "psd")
#: The rank of a name that only holds the words of a quantity, as ``Drain current 2`` does.
PARTIAL = 100

_EXACT = {name: (role, k) for role, (_, own) in ROLES.items() for k, name in enumerate(own.split())}
_DIMENSIONS: dict[str, Dimension] = {"V": "V", "A": "A", "s": "s", "Hz": "Hz"}
_QUANTITIES: dict[str, Dimension] = {
    **dict.fromkeys(["v", "u", "volt", "volts", "voltage", "voltages", "bias"], "V"),
    **dict.fromkeys(["i", "curr", "current", "currents", "amps"], "A"),
    **dict.fromkeys(["time", "times", "timestamp", "timestamps", "seconds"], "s"),
    **dict.fromkeys(["freq", "frequency"], "Hz"),
}
_TERMINALS = {"gate": "g", "drain": "d", "source": "s", "bulk": "b", "body": "b", "substrate": "b"}
#: A quantity and its terminal in one word. Gates may be at the top, the back or the front.
_SYMBOL = re.compile(r"([vui])(?:[tbf]?(g)(?:ate)?|(d)(?:rain)?|(b)(?:ulk|ody)?|(s)(?:ource)?)s?")
#: Why a column is no measurement, and the words in its name that show it.
_EXCLUDING = {
    "a status or a setting": "status statuses flag flags range digits limit compliance count nplc",
    "derived from others": "sqrt log ln per norm normalized normalised fit fitted model smooth "
    "smoothed error err std stdev sigma phase ratio resistance conductance mobility idlin idsat",
    "a temperature": "temp temperature",
}
#: These mark a setting too, unless the column is a current: that is measured under stress as well.
_SETTINGS = {"stress", "vstress", "vstr", "vgstress", "vdstress", "step", "mode", "hold", "delay"}
_SETTINGS |= {"integration"}
#: A column of nothing but these words names devices. "die 3" is one.
_LABELS = {"device", "dut", "die", "chip", "wafer", "lot"}
#: These may stand in brackets beside a name, where a unit is expected.
_REMARKS = {*_TERMINALS, "g", "d", "x", "y", "abs", "meas", "measured", "set", "raw", "mean"}
_REMARKS |= {"forward", "reverse", "backward", "fwd", "rev", "up", "down", *DENSITIES, "f"}
#: These do not tell one channel from another.
_FILLERS = {"meas", "measure", "measured", "set", "value", "values", "reading", "readings", "abs"}
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_SUFFIX = re.compile(r"(.+?)(?: in |[_ ,]+)([^\W_]+(?:[/_]\w*hz)?)", re.IGNORECASE)


@dataclass(frozen=True)
class Meaning:
    """All that a header tells.

    Attributes
    ----------
    role, rank : the one of `ROLES` that it names, and how surely; 0 is best
    dimension : by its unit, or else by its name
    channel : the words that are left, by which one instrument's columns belong together
    reason : why it has that role, or why it `is_excluded` as no measurement
    """

    unit: str = ""
    role: str | None = None
    rank: int = PARTIAL
    dimension: Dimension | None = None
    channel: str = ""
    reason: str = ""
    is_excluded: bool = False


def key_of(name: str) -> str:
    """A name without case, spaces or marks."""
    return re.sub(r"[\s_|.-]", "", name).lower().replace("\N{INCREMENT}", "δ")


def words_in(name: str) -> list[str]:
    """``SMU1_DrainI`` gives ``smu``, ``1``, ``drain`` and ``i``."""
    return [word.lower() for word in re.findall(r"\d+|[A-Z]+(?![a-z])|[^\W\d_][a-z]*", name)]


def split_header(header: str) -> tuple[str, str, str]:
    """``Id (uA) #die 2`` gives the name ``Id``, the unit ``uA`` and the label ``die 2``."""
    text, _, label = header.replace("\uff08", "(").replace("\uff09", ")").partition(" #")
    groups = list(_BRACKETS.finditer(text))
    known = [own for own in groups if is_unit(own[1]) and not _is_remark(own[1])]
    before, slash, after = text.partition("/")
    if slash and is_unit(after) and not re.search(r"[(\[]", _BRACKETS.sub("", before)):
        return before.strip(), after.strip(), label
    if units := known or [own for own in groups if not _is_remark(own[1])]:
        name = text[: units[-1].start()] + text[units[-1].end() :]
        return name.strip(), units[-1][1].strip(), label
    if key_of(text) not in _EXACT and (parts := _SUFFIX.fullmatch(text)):
        unit = parts[2].replace("_", "/")
        if is_unit(unit) and _agrees(parts[1], unit):
            return parts[1], unit, label
    if slash and key_of(before) in _EXACT and key_of(text) not in _EXACT:
        return before.strip(), after.strip(), label
    return text.strip(), "", label


def _is_remark(text: str) -> bool:
    words = words_in(text)
    return all(w in _REMARKS or w.isdigit() or _SYMBOL.fullmatch(w) for w in words) and not (
        is_unit(text) or len(words) > 2
    )


def _agrees(name: str, unit: str) -> bool:
    """Whether a last word is a unit. One letter may be a channel, as in ``Voltage A``."""
    if len(unit) > 1:
        return True
    named = _by_name(name, "")
    if named.role:
        return conversion(unit, ROLES[named.role][0]) is not None
    return named.dimension == dimension_of(unit)


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning:
    """A unit outranks a name: ``T (K)`` is no time, and ``Id (V)`` no current."""
    name, unit, label = split_header(header[:200])
    named = _by_name(name, label)
    if not (unit or named.role or named.dimension) and is_unit(name):
        named, unit = Meaning(channel=label), name
    elif not (
        named.role or named.dimension or is_unit(unit) or re.search("[AV]$|^dB|rms|pk", unit)
    ):
        unit = ""  # a remark on a device
    dimension = dimension_of(unit)
    if named.is_excluded:
        return replace(named, unit=unit)
    if named.role and (not dimension or conversion(unit, ROLES[named.role][0])):
        return replace(named, unit=unit)
    if named.role and dimension == named.dimension != "density":  # a current per width
        return replace(named, unit=unit)
    reason = f"its unit, {unit}, outranks its name" if named.role else ""
    if dimension == "other" or (unit[-1:] == "S" and not named.dimension):
        return Meaning(unit, reason=reason or f"its unit is {unit}", is_excluded=True)
    return Meaning(unit, None, PARTIAL, dimension or named.dimension, named.channel, reason)


def _named(role: str, rank: int, channel: str) -> Meaning:
    dimension = "density" if role in DENSITIES else _DIMENSIONS.get(ROLES[role][0])
    return Meaning("", role, rank, dimension, channel, "its name")


def _by_name(name: str, label: str) -> Meaning:
    if exact := _EXACT.get(key_of(name)):
        return _named(*exact, label)
    words = [key_of(name)] if _SYMBOL.fullmatch(key_of(name)) else words_in(name)
    if len(words) == 2 and words[0] in {"t", "f"} and words[1].isdecimal():
        return _named(words[0], PARTIAL, words[1])
    if density := next((_EXACT[w][0] for w in words if w in {"sid", "svg", "psd", "asd"}), None):
        return _named(density, PARTIAL, name)
    symbols = [match for word in words if (match := _SYMBOL.fullmatch(word))]
    dimensions = [_QUANTITIES.get(w) or ("A" if w[0] == "i" else "V") for w in words if _says(w)]
    if "stress" in words and "s" in dimensions:
        return _named("stress_time", PARTIAL, label)
    if reason := _why_excluded({*words}, is_current=dimensions[:1] == ["A"]):
        return Meaning(reason=reason, is_excluded=True)
    rest = [w for w in words if not (_says(w) or w in _TERMINALS or w in _FILLERS)]
    channel = " ".join([*rest, label]).strip()
    dimension = "s" if "s" in dimensions else next(iter(dimensions), None)
    if dimension in {"s", "Hz"}:
        return _named("t" if dimension == "s" else "f", PARTIAL, channel)
    terminals = ["".join(match.groups("")[1:]) for match in symbols]
    terminals += [_TERMINALS[word] for word in (*words, *words_in(label)) if word in _TERMINALS]
    if not (dimension and terminals):
        return Meaning(dimension=dimension, channel=channel)
    role = ("v" if dimension == "V" else "i") + terminals[0]
    if role not in ROLES:
        return Meaning(dimension=dimension, reason="the source's or the body's", is_excluded=True)
    return _named(role, PARTIAL, channel)


def _why_excluded(words: set[str], is_current: bool) -> str | None:
    if words & _LABELS and words <= {*_LABELS, "id"}:
        return "the name of a device"
    if words & _SETTINGS and not is_current:
        return "a status or a setting"
    return next((reason for reason, own in _EXCLUDING.items() if words & {*own.split()}), None)


def _says(word: str) -> bool:
    """Whether a word names a quantity."""
    return word in _QUANTITIES or bool(_SYMBOL.fullmatch(word))
