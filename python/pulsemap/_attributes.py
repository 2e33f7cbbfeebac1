"""A result's attributes, in a form that netCDF can hold."""

import json
from collections.abc import Iterator
from typing import Any


class Nested(str):
    """A dict or a list that is also its own JSON text, since netCDF has no nested attributes."""

    __slots__ = ()

    def _value(self) -> Any:
        return json.loads(str(self))

    def __getitem__(self, key: Any) -> Any:
        return self._value()[key]

    def __iter__(self) -> Iterator[Any]:
        yield from self._value()

    def __len__(self) -> int:
        return len(self._value())

    def __contains__(self, item: object) -> bool:
        return item in self._value()

    def __getattr__(self, name: str) -> Any:
        if name not in ("get", "items", "keys", "values"):
            raise AttributeError(name)
        return getattr(self._value(), name)

    def __eq__(self, other: object) -> bool:
        return str(self) == str(other) if isinstance(other, str) else bool(self._value() == other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def as_attribute(value: object) -> object:
    if isinstance(value, dict | list):
        return Nested(json.dumps(value))
    return int(value) if isinstance(value, bool) else value
