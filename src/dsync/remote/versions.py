"""The link versions that this dsync speaks, and what the two ends of one link have agreed on."""

from dsync.remote.errors import LinkError

LINKS = range(1, 3)
"""Release 0.1.0 speaks the first. Link N carries messages of the formats up to N."""


class Agreement:
    """A client speaks before it has heard the server, so it may need more than it then gets."""

    def __init__(self, peer: str) -> None:
        self.version: int | None = None
        """The newest link that both ends know. None until the peer has been heard."""
        self._peer, self._needed = peer, LINKS[0]

    def settle(self, version: int) -> None:
        self.version = version
        self.require(self._needed)

    def require(self, version: int) -> None:
        """Refuse to go on with a peer that lacks this version, now or once that is known."""
        self._needed = max(self._needed, version)
        if self.version is not None and self.version < version:
            raise LinkError(
                f"this needs link version {version}, but {self._peer} speaks {self.version}; "
                f"upgrade dsync on {self._peer}"
            )
