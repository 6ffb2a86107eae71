"""dsync's benchmarks. Run them as `python -m benchmarks`; docs/benchmarks.md describes each."""
