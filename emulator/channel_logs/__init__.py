"""Measured channels: from a file or an array to a power gain for each round and plant.

Each format becomes a `TextTable`, from which `samples` takes each plant's samples.
`reader` then fills their gaps and converts their unit.
"""

from wncs.emulator.channel_logs.reader import read_trace
from wncs.emulator.channel_logs.records import PlantTrace, TraceArray, TraceReading, TraceRequest

__all__ = ["PlantTrace", "TraceArray", "TraceReading", "TraceRequest", "read_trace"]
