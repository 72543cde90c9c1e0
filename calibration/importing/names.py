"""Which files of a folder are states, and the element and state that each name stands for."""

import re
from pathlib import Path

from ...model.errors import InputError
from ...model.files.text import plain_number
from .grid import Entry

TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d{1,2}p|ts)", re.IGNORECASE)

_MAX_FILES = 100_000
_NUMBER = re.compile(r"(-?)\+?(\d+(?:[.,p]\d+)?)")
_ELEMENT_WORD = re.compile(r"(?<![a-z])(e|el|elem|element|ch|chan|channel|ant|antenna|rx|tx)$")


def find_states(folder: Path, elements: int) -> tuple[list[Entry], list[str]]:
    """An entry for each state's file, whose origin is its path in `folder`, and those left out.

    States are the largest family of names that differ only in their numbers.
    """
    names = _listing(folder)
    families: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        if TOUCHSTONE_SUFFIX.fullmatch(Path(name).suffix) and _NUMBER.search(_stem(name)):
            families.setdefault(_words(name), []).append(name)
    on_top = [family for family in families.values() if len(family) > 1 and "/" not in family[0]]
    ranked = sorted(on_top or families.values(), key=len, reverse=True)
    if not ranked:
        raise InputError(
            f"{folder}: holds no Touchstone file with a number in its name; name them by state, "
            "such as state0.s2p or V1.5.s2p. For a CSV table, give the file itself"
        )
    if len(ranked) > 1 and len(ranked[1]) > len(ranked[0]) / 2:
        raise InputError(
            f"{folder}: the states could be the files like {ranked[0][0]} or those like "
            f"{ranked[1][0]}; give them all one pattern of name, or move the others away"
        )
    return _entries(ranked[0], elements, folder), sorted(set(names) - set(ranked[0]))


def _listing(folder: Path) -> list[str]:
    """The files of a folder and of the folders directly in it, but for hidden ones."""
    names = []
    for pattern in ("*", "*/*"):
        for path in folder.glob(pattern):
            name = path.relative_to(folder).as_posix()
            if not re.search(r"(^|/)\.", name) and not path.is_dir():
                names.append(name)
            if len(names) > _MAX_FILES:
                raise InputError(f"{folder}: more files than the limit of {_MAX_FILES}")
    return sorted(names)


def _stem(name: str) -> str:
    return plain_number(name.removesuffix(Path(name).suffix)).lower()


def _words(name: str) -> tuple[str, ...]:
    """What stands before, between and after a name's numbers."""
    return tuple(word.strip(" _-") for word in _NUMBER.split(_stem(name))[::3])


def _numbers(matches: tuple[re.Match[str], ...]) -> list[float]:
    """One number of every name. A dash that all have after a word is no minus: `state-3`."""
    first = matches[0]
    joins = all(match[1] for match in matches) and first.string[: first.start()][-1:].isalnum()
    return [float(("" if joins else m[1]) + re.sub("[,p]", ".", m[2])) for m in matches]


def _entries(names: list[str], elements: int, folder: Path) -> list[Entry]:
    matches = zip(*(_NUMBER.finditer(_stem(name)) for name in names), strict=True)
    places = dict(enumerate(map(_numbers, matches)))
    # What every name shares is a part number or a frequency.
    varying = {place: numbers for place, numbers in places.items() if len(set(numbers)) > 1}
    varying = varying or places
    owners: list[float] | list[None] = [None] * len(names)
    if len(varying) > 1 and all(len(set(numbers)) < len(names) for numbers in varying.values()):
        owners = varying.pop(_element_place(varying, names[0], elements, folder))
    states, controls = varying[min(varying)], varying[max(varying)]
    return [Entry(*fields) for fields in zip(names, owners, states, controls, strict=True)]


def _element_place(varying: dict[int, list[float]], name: str, elements: int, folder: Path) -> int:
    """Which of a name's numbers is the element: the one called so, or with as many values."""
    words = _words(name)
    called = [place for place in varying if _ELEMENT_WORD.search(words[place])]
    counted = [place for place, numbers in varying.items() if len(set(numbers)) == elements]
    for places in (called, counted):
        if len(places) == 1:
            return places[0]
    raise InputError(
        f"{folder}: cannot tell which number in {name} is the element, of {elements}; name the "
        "files like element3_state12.s2p, or check --elements"
    )
