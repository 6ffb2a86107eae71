"""How a link fails."""

from dsync.base.errors import DsyncError


class LinkError(DsyncError):
    """The link dropped or fell silent, or the peer broke the protocol."""


class LinkDownError(LinkError):
    """It could not be had, dropped or fell silent, so another call may fare better."""

    def __init__(self, cause: str, aftermath: str = "") -> None:
        super().__init__(f"{cause}; {aftermath}" if aftermath else cause)
        self.cause = cause


class LinkClosedError(LinkError):
    """The peer's end is closed. Whoever started the peer can tell why."""


class PeerError(DsyncError):
    """An error that the peer met and reported."""

    def __init__(self, text: str, exit_status: int) -> None:
        super().__init__(text)
        self.exit_status = exit_status
