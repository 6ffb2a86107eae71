"""One kernel, `segments.code_segments`, which predicts a stream and codes where it differs."""
