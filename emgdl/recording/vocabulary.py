"""The names of muscles, sides, needles and sexes.

Every function here returns a name from its own tables, never a part of the text that it is given.
So a patient's name or number in a header cannot pass through it.
"""

import re
import unicodedata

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
    "biceps": "BB, BIC, biceps brachii, brachial biceps, bicep, bizeps",
    "biceps femoris": "BF, femoral biceps, biceps fem, bizeps femoris, biceps femoral",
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
    "first dorsal interosseous": "FDI, 1st dorsal interosseous, first dorsal interosseus",
    "flexor carpi radialis": "FCR",
    "flexor carpi ulnaris": "FCU",
    "flexor digitorum longus": "FDL",
    "flexor digitorum profundus": "FDP",
    "flexor digitorum superficialis": "FDS",
    "flexor pollicis longus": "FPL",
    "frontalis": "",
    "gastrocnemius": "gastroc",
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
    "tibialis anterior": "TA, anterior tibial, anterior tibialis, tibial anterior, tib ant",
    "tibialis posterior": "posterior tibial, tib post",
    "trapezius": "",
    "triceps": "TB, triceps brachii, brachial triceps, trizeps",
    "triceps surae": "",
    "vastus lateralis": "VL, lateral vastus, vast lat",
    "vastus medialis": "VM, medial vastus, vast med",
}
SIDES = {"left": "l, lt, sin, sinister, links", "right": "r, rt, dx, dex, dexter, rechts"}
NEEDLES = {
    "concentric": "coaxial, cne",
    "monopolar": "",
    "single fibre": "single fiber, sfemg",
    "macro": "",
    "fine wire": "",
}
SEXES = {"female": "f, w, woman", "male": "m, man"}
# An abbreviation may be someone's initials, so it counts only among these words and numbers.
_BESIDE_ABBREVIATION = {"emg", "muscle", "m", "site", "needle"}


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


_MUSCLES = _spellings(MUSCLES)
_SIDES = _spellings(SIDES)
_NEEDLES = _spellings(NEEDLES)
_SEXES = _spellings(SEXES)
_ABBREVIATIONS = {
    spelling.lower()
    for others in MUSCLES.values()
    for spelling in others.split(", ")
    if spelling.isupper()
}


def muscle_in(text: str) -> str | None:
    """The muscle that a text names, if it names exactly one."""
    found, rest = _find(text, _MUSCLES)
    if not all(word.isdigit() or word in _SIDES or word in _BESIDE_ABBREVIATION for word in rest):
        found = [spelling for spelling in found if spelling not in _ABBREVIATIONS]
    return _only({_MUSCLES[spelling] for spelling in found})


def side_in(text: str) -> str | None:
    """The side that a text names, if it names exactly one. The L of the root L5 is none."""
    found, _ = _find(re.sub(r"(?<![A-Za-z])[Ll][1-5](?!\d)", " ", text), _SIDES)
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
