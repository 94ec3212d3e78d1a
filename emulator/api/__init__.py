"""The Python functions that run a scenario and design for one."""
