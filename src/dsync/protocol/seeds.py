"""Each step of an exchange has a seed of its own, so that no false match can repeat."""

from xxhash import xxh3_64_intdigest

from dsync.wire.layout import Exchange


def request_seed(head: Exchange) -> int:
    """For the signature or handshake of this pass."""
    return _derive(head.seed, 2 * head.pass_number - 1)


def answer_seed(head: Exchange) -> int:
    """For the delta of this pass."""
    return _derive(head.seed, 2 * head.pass_number)


def sketch_seed(head: Exchange) -> int:
    """For the sketch in the delta that this pass's handshake follows."""
    return _derive(head.seed, 2 * head.pass_number - 2)


def dense_seed(head: Exchange) -> int:
    """For a dense window, in every pass."""
    return _derive(head.seed, 0)


def _derive(seed: int, step: int) -> int:
    return xxh3_64_intdigest(step.to_bytes(8, "little"), seed) >> 1
