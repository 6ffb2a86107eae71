"""All attacks, by name. Importing a module lists its own."""

from costly import attacks, second_format  # noqa: F401
from costly.parts import ATTACKS

__all__ = ["ATTACKS"]
