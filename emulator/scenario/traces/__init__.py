"""Measured channels: from a file or an array to a power gain for each round and plant.

Each format becomes a `Table`, from which `column_choice` and `links` take each plant's samples.
`gains` then fills their gaps and converts their unit.
"""

from wncs.emulator.scenario.traces.keys import TraceArray
from wncs.emulator.scenario.traces.reader import read_trace
from wncs.emulator.scenario.traces.records import PlantTrace, TraceReading, TraceRequest

__all__ = ["PlantTrace", "TraceArray", "TraceReading", "TraceRequest", "read_trace"]
