"""The library: the engine joined to paths, file objects and bytes. `dsync` exports its names."""
