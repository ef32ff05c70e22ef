"""Messages name options and commands as the command line spells them. Other fronts reword those here."""

import re
from collections.abc import Mapping


class Terms:
    """A front's own words for each option or command, or None where it has no way to follow that advice.

    A key may take in the words around an option. `{}` in a value stands for the word after the option. A
    command is written in `backticks`, and its key need only be its beginning. What is no key stays as it is,
    so users' text is safe.
    """

    def __init__(self, words: Mapping[str, str | None]) -> None:
        self._words = words
        keys = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
        self._markup = re.compile(
            rf"`({keys})(?![\w-])[^`]*`|(?<![\w/\\-])({keys})(?![\w-])( \w[\w+-]*(?:\.\d+)?)?"
        )

    def reword(self, text: str) -> str:
        """Advice that cannot be followed is dropped, with its sentence or its part of "A, or B"."""
        if "--" not in text and "`" not in text:
            return text
        pieces = re.split(r"(?<=[.?])( (?=[A-Z`-])|\n)", text)
        kept = []
        for gap, sentence in zip(["", *pieces[1::2]], pieces[::2], strict=True):
            first, *others = sentence.split(", or ")
            # The sentence that opens a line names the cause, so it stays.
            if gap != " " or self._is_possible(first):
                ways = ", or ".join([first, *filter(self._is_possible, others)])
                stop = "." if sentence.endswith(".") and not ways.endswith(".") else ""
                kept.append(gap + self._markup.sub(self._own_words, ways) + stop)
        return "".join(kept)

    def _is_possible(self, advice: str) -> bool:
        return all(self._words[found[1] or found[2]] for found in self._markup.finditer(advice))

    def _own_words(self, found: re.Match[str]) -> str:
        key, following = found[1] or found[2], found[3] or ""
        words = self._words[key] or key.removeprefix("mpsctl ").replace("-", " ").strip()
        return words.format(following.strip()) if "{}" in words else words + following
