"""The names of muscles, sides, needles and sexes.

Every function here returns a name from its own tables, never a part of the text that it is given.
So a patient's name or number in a header cannot pass through it.
"""

import re
import unicodedata
from typing import NamedTuple

# Each muscle's other names. Those in capitals are abbreviations.
MUSCLES = {
    "abductor digiti minimi": "ADM, ADQ, abductor digiti quinti",
    "abductor hallucis": "AH",
    "abductor pollicis brevis": "APB",
    "abductor pollicis longus": "APL",
    "adductor longus": "",
    "adductor magnus": "",
    "adductor pollicis": "",
    "anconeus": "",
    "biceps": "BB, BIC, biceps brachii, brachial biceps, biceps brachial, bizeps",
    "biceps femoris": "BF, femoral biceps, bizeps femoris, biceps femoral, biceps crural",
    "brachialis": "",
    "brachioradialis": "",
    "deltoid": "DELT, deltoideus, deltoide, deltoids",
    "diaphragm": "",
    "extensor carpi radialis": "ECR",
    "extensor carpi ulnaris": "ECU",
    "extensor digitorum": "EDC, extensor digitorum communis",
    "extensor digitorum brevis": "EDB",
    "extensor digitorum longus": "EDL",
    "extensor hallucis longus": "EHL",
    "extensor indicis": "EIP, extensor indicis proprius",
    "first dorsal interosseous": "FDI, first dorsal interosseus, interosseus dorsalis",
    "flexor carpi radialis": "FCR",
    "flexor carpi ulnaris": "FCU",
    "flexor digitorum longus": "FDL",
    "flexor digitorum profundus": "FDP",
    "flexor digitorum superficialis": "FDS",
    "flexor pollicis longus": "FPL",
    "frontalis": "",
    "gastrocnemius": "gastrocnemii",
    "genioglossus": "tongue",
    "gluteus maximus": "",
    "gluteus medius": "",
    "iliopsoas": "",
    "infraspinatus": "",
    "latissimus dorsi": "",
    "masseter": "",
    "mentalis": "",
    "opponens pollicis": "",
    "orbicularis oculi": "",
    "orbicularis oris": "",
    "paraspinal": "paraspinals",
    "cervical paraspinal": "cervical paraspinals",
    "thoracic paraspinal": "thoracic paraspinals",
    "lumbar paraspinal": "lumbar paraspinals",
    "pectoralis major": "",
    "peroneus longus": "fibularis longus",
    "pronator teres": "",
    "quadriceps": "quadriceps femoris",
    "rectus abdominis": "",
    "rectus femoris": "RF",
    "rhomboid": "rhomboids, rhomboideus",
    "semimembranosus": "",
    "semitendinosus": "",
    "serratus anterior": "",
    "soleus": "",
    "sternocleidomastoid": "SCM, sternocleidomastoideus",
    "supraspinatus": "",
    "tensor fasciae latae": "TFL",
    "tibialis anterior": "TA, anterior tibial, anterior tibialis",
    "tibialis posterior": "posterior tibial",
    "trapezius": "",
    "triceps": "TB, triceps brachii, brachial triceps, triceps brachial, trizeps",
    "triceps surae": "triceps sural",
    "vastus lateralis": "VL, lateral vastus",
    "vastus medialis": "VM, medial vastus",
}
SIDES = {
    "left": "l, lt, lft, sin, sinister, sinistro, links, li, gauche, izquierdo, izq, esquerdo",
    "right": "r, rt, dx, dex, dexter, destro, rechts, re, droit, droite, derecho, direito",
}
# A muscle's heads and parts.
PORTIONS = {
    "medial": "med, medialis, mediale",
    "lateral": "lat, lateralis, laterale",
    "anterior": "ant, front",
    "middle": "mid",
    "posterior": "post, rear",
    "upper": "superior",
    "lower": "inferior",
    "long": "longum, longus",
    "short": "breve, brevis",
    "proximal": "prox",
    "distal": "dist",
    "head": "caput",
    "hand": "manus",
    "foot": "pedis",
}
_IN_HAND_AND_FOOT = ("first dorsal interosseous", "abductor digiti minimi")
_BY_DIGIT = ("flexor digitorum profundus", "flexor digitorum superficialis", "extensor digitorum")
_LONG_AND_SHORT = ("biceps", "biceps femoris", "triceps", "extensor carpi radialis")
_FRONT_AND_REAR = ("deltoid", "gluteus medius", "adductor magnus", "diaphragm")
_ALSO_IN_THE_LEG = ("biceps", "triceps", "extensor digitorum", *_IN_HAND_AND_FOOT)
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4", "v": "5"}
NEEDLES = {
    "concentric": "coaxial, cne",
    "monopolar": "",
    "single fibre": "single fiber, sfemg",
    "macro": "",
    "fine wire": "",
}
SEXES = {"female": "f, w, woman", "male": "m, man"}
# These words say nothing about which muscle it is.
_NEUTRAL = {"emg", "muscle", "musculus", "m", "site", "needle", "side", "arm", "of", "the", "part"}
_NEUTRAL |= {"digit", "dig", "finger", "ch", "channel", "raw", "insertion", "level"}
_LEVEL = re.compile(r"(?<![A-Za-z])([Cc][1-8]|[Tt][Hh]?(?:1[0-2]|[1-9])|[LlSs][1-5])(?!\d)")
MIN_LETTERS = 3  # of a shortened word; one that stands alone needs another letter


class MuscleName(NamedTuple):
    """What a text says of a muscle.

    Attributes:
        muscle: The one that it names, if it names one.
        portion: Its level, head or part, such as "L5" or "long head".
        others: The words that mean nothing here. With any, the muscle may well be another.
        abbreviated: Whether the muscle is named by its initials.
    """

    muscle: str | None
    portion: str | None = None
    others: tuple[str, ...] = ()
    abbreviated: bool = False


def words_of(text: str) -> list[str]:
    """In lower case and without accents. "LeftBiceps_2" gives left, biceps and 2."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def _spellings(table: dict[str, str]) -> dict[str, str]:
    """Each name by its spellings, which have no spaces."""
    return {
        "".join(words_of(spelling)): name
        for name, others in table.items()
        for spelling in filter(None, [name, *others.split(", ")])
    }


_MUSCLES = [
    (words_of(spelling), name, spelling.isupper())
    for name, others in MUSCLES.items()
    for spelling in filter(None, [name, *others.split(", ")])
]
_PORTIONS = _spellings(PORTIONS)
_SIDES = _spellings(SIDES)
_NEEDLES = _spellings(NEEDLES)
_SEXES = _spellings(SEXES)


def muscle_name(text: str) -> MuscleName:
    """Its words may be shortened, as in "Abd Poll Brev"."""
    text = re.sub(r"1st", " first ", text[:200], flags=re.I)
    text = _with_whole_levels(text)
    levels = _LEVEL.findall(text)
    _, words = _find(_LEVEL.sub(" ", text), _NEEDLES)
    words = [word for word in words if word not in _SIDES and word not in _NEUTRAL]
    for length in range(min(4, len(words)), 0, -1):
        found = [
            (name, first, abbreviated)
            for first in range(len(words) - length + 1)
            for spelling, name, abbreviated in _MUSCLES
            if _spells(words[first : first + length], spelling)
        ]
        if found:
            name, first, abbreviated = found[0]
            if any(other != name for other, _, _ in found):
                break
            rest = words[:first] + words[first + length :]
            if levels and "paraspinal" not in name and _LEVEL.match(text.strip()):
                rest += levels  # in front of another muscle, S1 is more likely a subject
            if name == "first dorsal interosseous" and not abbreviated and "first" not in words:
                rest += [f"number {word}" for word in rest if word in ("2", "3", "4")]
            return _with_portion(name, rest, levels)._replace(abbreviated=abbreviated)
    return MuscleName(None, None, tuple(words))


def _with_whole_levels(text: str) -> str:
    """Writes L4-5 as L4-L5, and a paraspinal's L_5 as L5."""
    text = re.sub(r"(?<![A-Za-z])([CTL])(\d)-(\d)(?!\d)", _as_range, text)
    is_paraspinal = "parasp" in text.lower() and not _LEVEL.search(text)
    return re.sub(r"(?<![A-Za-z])([CTLS])[ _-](\d)(?!\d)", r"\1\2", text) if is_paraspinal else text


def _as_range(match: re.Match[str]) -> str:
    letter, first, last = match.groups()
    return f"{letter}{first}-{letter}{last}" if int(last) == int(first) + 1 else match[0]


def _spells(words: list[str], spelling: list[str]) -> bool:
    if "".join(words) == "".join(spelling):
        return True
    if len(words) != len(spelling) or (len(words) == 1 and words[0] in _PORTIONS):
        return False
    letters = MIN_LETTERS + (len(words) == 1)
    pairs = zip(words, spelling, strict=True)
    return all(len(word) >= letters and whole.startswith(word) for word, whole in pairs)


def _with_portion(muscle: str, words: list[str], levels: list[str]) -> MuscleName:
    misfits = {"hand", "foot"} if muscle not in _IN_HAND_AND_FOOT else set()
    misfits |= {"long", "short"} if muscle not in _LONG_AND_SHORT else set()
    misfits |= {"anterior", "posterior"} if muscle not in _FRONT_AND_REAR else set()
    parts = ["-".join(level.upper().replace("H", "") for level in levels)] if levels else []
    others = []
    for word in words:
        if muscle in _BY_DIGIT and _ROMAN.get(word, word) in _ROMAN.values():
            parts.append(f"digit {_ROMAN.get(word, word)}")
        elif word in _PORTIONS and _PORTIONS[word] not in misfits:
            parts.append(_PORTIONS[word])
        elif not word.isdigit() and (word != "leg" or muscle in _ALSO_IN_THE_LEG):
            others.append(word)
    return MuscleName(muscle, " ".join(parts) or None, tuple(others))


def muscle_in(text: str) -> str | None:
    """The muscle that a text names, if it has no word that could make it another."""
    name = muscle_name(text)
    return None if name.others else name.muscle


def side_in(text: str) -> str | None:
    """The side that a text names, if it names exactly one. The L of the root L5 is none."""
    found, _ = _find(_LEVEL.sub(" ", _with_whole_levels(text)), _SIDES)
    return _only({_SIDES[spelling] for spelling in found})


def needle_in(text: str) -> str | None:
    found, _ = _find(text, _NEEDLES)
    return _only({_NEEDLES[spelling] for spelling in found})


def side_of(text: str) -> str | None:
    """The side, if the text is nothing else."""
    return _SIDES.get("".join(words_of(text)))


def sex_of(text: str) -> str | None:
    """The sex, if the text is nothing else."""
    return _SEXES.get("".join(words_of(text)))


def _find(text: str, spellings: dict[str, str]) -> tuple[list[str], list[str]]:
    """The spellings in a text, taking the longest at each place, and the other words."""
    words = words_of(text[:500])
    found = []
    rest = []
    while words:
        length = next((n for n in (4, 3, 2, 1) if "".join(words[:n]) in spellings), 0)
        if length:
            found.append("".join(words[:length]))
        else:
            rest.append(words[0])
        words = words[length or 1 :]
    return found, rest


def _only(names: set[str]) -> str | None:
    return names.pop() if len(names) == 1 else None
