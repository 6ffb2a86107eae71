"""Messages to bytes and back: framing, entropy coding and limits."""
