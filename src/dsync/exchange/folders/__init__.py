"""The exchanges for folders. Each hands the engine joined files, as if they were one."""
