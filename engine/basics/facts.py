"""What there is to say, as data. Only `engine.reports.phrases` has the words."""

from collections.abc import Callable
from typing import Any


class Fact:
    """A code, and the values that its phrase takes. A value may be a further fact, or a list of them."""

    __slots__ = ("code", "values")

    def __init__(self, code: str, /, **values: Any) -> None:
        self.code, self.values = code, values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fact) and (self.code, self.values) == (other.code, other.values)

    def __repr__(self) -> str:
        return f"Fact({self.code!r}, **{self.values})"

    def renamed(self, rename: Callable[[str], str]) -> "Fact":
        """With each fault type and loop under its new name."""

        def new(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return [new(key, item) for item in value]
            if isinstance(value, Fact):
                return value.renamed(rename)
            return rename(value) if value and key in ("fault_type", "loop") else value

        return Fact(self.code, **{key: new(key, value) for key, value in self.values.items()})
