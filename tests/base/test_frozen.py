"""`Frozen` behaves as `@dataclass(frozen=True)` does."""

import pickle
from dataclasses import FrozenInstanceError, asdict, field, replace
from typing import ClassVar

import pytest

from dsync.base.frozen import Frozen


class Point(Frozen):
    KIND: ClassVar[str] = "no field"
    x: int
    y: int = 2

    def __post_init__(self):
        if self.x < 0:
            raise ValueError("x is negative")


class Marked(Point, kw_only=True):
    marks: list = field(default_factory=list)


class Twin(Point):
    pass


def test_a_field_may_be_hidden_but_not_left_out():
    class Shy(Frozen):
        secret: int = field(repr=False)

    assert repr(Shy(1)) == "Shy()"
    with pytest.raises(TypeError, match="all its fields"):

        class Loose(Frozen):
            note: str = field(compare=False)


def test_fields_come_by_position_by_name_or_by_default():
    assert asdict(Point(1)) == asdict(Point(y=2, x=1)) == {"x": 1, "y": 2}
    assert repr(Marked(1, 3, marks=[4])) == "Marked(x=1, y=3, marks=[4])"
    assert list(vars(Marked(marks=[], x=1))) == ["x", "y", "marks"]
    assert Marked(1).marks == [] and Marked(1).marks is not Marked(1).marks


@pytest.mark.parametrize(
    ("values", "named"),
    [((), {}), ((1, 2, []), {}), ((1,), {"x": 1}), ((1,), {"z": 1}), ((), {"z": 1})],
)
def test_missing_extra_and_repeated_fields_are_refused(values, named):
    with pytest.raises(TypeError):
        Marked(*values, **named)


def test_a_copy_is_checked_too():
    assert replace(Marked(1, marks=[4]), y=5) == Marked(1, 5, marks=[4])
    with pytest.raises(ValueError, match="negative"):
        replace(Point(1), x=-1)


def test_equality_goes_by_class_and_fields():
    assert len({Point(1), Point(1, 2), Point(1, 3), Twin(1)}) == 3
    assert pickle.loads(pickle.dumps(Point(1))) == Point(1) != (1, 2)


def test_nothing_can_be_changed():
    with pytest.raises(FrozenInstanceError):
        Point(1).x = 2
    with pytest.raises(FrozenInstanceError):
        del Point(1).x
