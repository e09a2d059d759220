"""Messages that keep what they speak of, so that each front end can spell it in its own way.

Braces in a message hold the name of a field, or a term as Python spells it:

>>> Text("H has shape {shape}; use {unit_energy=True}", shape=(4, 2))
'H has shape (4, 2); use unit_energy=True'

A field is a shape, a `Place`, another `Text`, or any other value, which is never read or changed.
So a user's own text must be a field. A message without shapes, places and terms is a plain string.
"""

import re
from typing import NamedTuple


class Place(NamedTuple):
    """A place is one entry of a named array."""

    name: str
    subscripts: tuple[int, ...]


class Spelling:
    """Python's way to write a term, a shape and a place."""

    def term(self, term: str) -> str:
        return term

    def shape(self, shape: tuple[int, ...]) -> str:
        return str(shape)

    def place(self, place: Place) -> str:
        return f"{place.name}{list(place.subscripts)}"

    def of(self, value: object) -> str:
        """Write a message, or one of its fields."""
        if isinstance(value, Text):
            return self.fill(value.template, value.fields)
        if isinstance(value, Place):
            return self.place(value)
        return self.shape(value) if isinstance(value, tuple) else str(value)

    def fill(self, template: str, fields: dict[str, object]) -> str:
        def spell(braces: re.Match[str]) -> str:
            return self.of(fields[braces[1]]) if braces[1] in fields else self.term(braces[1])

        return re.sub(r"\{(.+?)\}", spell, template)


class Text(str):
    """A text is a message in Python's spelling, with the template and the fields that made it."""

    template: str
    fields: dict[str, object]

    def __new__(cls, template: str, /, **fields: object) -> "Text":
        text = super().__new__(cls, Spelling().fill(template, fields))
        text.template, text.fields = template, fields
        return text

    def __reduce__(self) -> tuple[object, ...]:
        return str.__new__, (Text, str(self)), vars(self)  # a user's braces must not be read


def message_of(error: BaseException) -> str:
    """Return the message of an error or a warning, as a `Text` if it is one."""
    return error.args[0] if error.args and isinstance(error.args[0], Text) else str(error)


def has_place(value: object) -> bool:
    """Tell whether a message points to an entry of an array."""
    is_nested = isinstance(value, Text) and any(map(has_place, value.fields.values()))
    return is_nested or isinstance(value, Place)
