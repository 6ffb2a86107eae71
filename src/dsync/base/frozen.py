"""Frozen dataclasses that cost little to define.

`@dataclass(frozen=True)` compiles six methods for each class, which for dsync's classes took as
long as half of numpy's import. These share one set. `replace`, `fields` and `field` work as usual.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, ClassVar, dataclass_transform


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Frozen:
    """Its subclasses are dataclasses. With `kw_only=True`, their own fields have no position."""

    _defaults: ClassVar[dict[str, Any]]
    """Of every field, in order. MISSING where it has none, or a factory."""
    _factories: ClassVar[dict[str, Callable[[], Any]]]
    _required: ClassVar[set[str]]
    _positional: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, *, kw_only: bool = False) -> None:
        cls.__doc__ = cls.__doc__ or cls.__name__  # Or dataclass works one out, slowly.
        bare = dataclass(init=False, repr=False, eq=False, kw_only=kw_only)
        entries = fields(bare(cls))  # type: ignore[arg-type]
        if not all(each.init and each.compare for each in entries):
            raise TypeError(f"{cls.__name__} must take and compare all its fields")
        cls._defaults = {each.name: each.default for each in entries}
        cls._factories = {
            each.name: each.default_factory
            for each in entries
            if each.default_factory is not MISSING
        }
        cls._required = {e.name for e in entries if e.default is MISSING} - set(cls._factories)
        cls._positional = tuple(each.name for each in entries if not each.kw_only)

    def __init__(self, *values: Any, **named: Any) -> None:
        given = dict(zip(self._positional, values, strict=False), **named)
        fits = self._required <= given.keys() <= self._defaults.keys()
        if not fits or len(given) != len(values) + len(named):
            raise TypeError(f"{type(self).__name__} takes {', '.join(self._defaults)}, each once")
        state = vars(self)
        state.update(self._defaults, **given)
        for name, factory in self._factories.items():
            if name not in given:
                state[name] = factory()
        self.__post_init__()

    def __post_init__(self) -> None:
        """A subclass may check its fields here."""

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self._defaults)

    def __eq__(self, other: Any) -> bool:
        return self._values() == other._values() if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        names = (each.name for each in fields(self) if each.repr)  # type: ignore[arg-type]
        shown = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({shown})"

    def __delattr__(self, name: str, *_: object) -> None:
        raise FrozenInstanceError(f"cannot change {name} of a {type(self).__name__}")

    # Under its own name, it would make type checkers allow any attribute.
    locals()["__setattr__"] = __delattr__
