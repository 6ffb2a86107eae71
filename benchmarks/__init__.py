"""dsync's benchmarks. Run them as `python -m benchmarks`, and see docs/internals/benchmarks.md."""
