"""The bits that no piece supplies: their `stream`, and the two compressors behind it."""
