"""The process in which one instance of an FMU runs. This file is started as a script.

A run may have many of them. So it calls FMI 2 and 3 through ctypes and imports next to nothing,
where FMPy would bring NumPy with it, and take many times the memory and the time to start.
"""

from __future__ import annotations

import _ctypes
import ctypes
import marshal
import os
import select
import sys
import time
from ctypes import byref, c_bool, c_char_p, c_double, c_int, c_size_t, c_uint, c_void_p

TYPE_CHECKING = False  # importing typing would double the time to start
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import IO, Any

    Variables = tuple[str, list[int], int]  # of one type: its name, references, count of values

_LENGTH_BYTES = 4
_SPIN_S, _LONGEST_PAUSE = 100e-6, 255
_STATUSES = dict(enumerate(("ok", "warning", "discard", "error", "fatal", "pending")))
_WARNING = 1
_CO_SIMULATION = 1
_TEXTS_KEPT, _LONGEST_TEXT = 3, 300
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_C_TYPES: dict[str, Any] = {
    "Real": c_double,
    "Float64": c_double,
    "Float32": ctypes.c_float,
    "Integer": c_int,
    "String": c_char_p,
} | {
    f"{sign}Int{bits}": getattr(ctypes, f"c_{sign.lower()}int{bits}")
    for sign in ("", "U")
    for bits in (8, 16, 32, 64)
}


class Pipes:
    """One end of the two pipes between the run and the FMU's process.

    Waking a process on another core takes longer than a simple model's step. So a reader first
    spins for a moment, and does so ever more rarely while that is in vain, as on a single core.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._pause = self._skips = 0  # in messages
        if sys.platform != "win32":
            self._poller = select.poll()
            self._poller.register(incoming, select.POLLIN)

    def send(self, message: Any) -> None:
        data = marshal.dumps(message)
        self._outgoing.write(len(data).to_bytes(_LENGTH_BYTES) + data)
        self._outgoing.flush()

    def receive(self) -> Any:
        """Raises EOFError if the other process has ended."""
        if self._skips:
            self._skips -= 1
        elif sys.platform != "win32":
            self._spin()
        read = self._incoming.read
        return marshal.loads(read(int.from_bytes(read(_LENGTH_BYTES))))

    def _spin(self) -> None:
        poll, deadline_s = self._poller.poll, time.perf_counter() + _SPIN_S
        while not poll(0):
            if time.perf_counter() > deadline_s:
                self._skips, self._pause = self._pause, min(2 * self._pause + 1, _LONGEST_PAUSE)
                return
        self._pause //= 2


class Log:
    """How often the FMU has complained during one request, and its first and last few texts."""

    def __init__(self) -> None:
        self.count = 0
        self.texts: list[str] = []

    def add(self, status: int, text: bytes | None) -> None:
        if status and text:
            self.count += 1
            del self.texts[_TEXTS_KEPT:-_TEXTS_KEPT]
            self.texts.append(text.decode(errors="replace").strip()[:_LONGEST_TEXT])


class Fmi2:
    """Its public methods are the requests. A function of FMI is looked up only to be called."""

    _VERSION = 2
    _BOOLEAN: Any = c_int
    _ENUMERATION, _STATE = "Integer", "FMUstate"

    def __init__(self, job: dict[str, Any], log: Log) -> None:
        self._job, self._log = job, log
        self._states: dict[int, c_void_p] = {}
        self._saves = 0
        self._step_s, self._never_rewinds = c_double(job["step_s"]), not job["can_rewind"]
        self._logger = self._make_logger()

    def load(self) -> None:
        working_folder = os.getcwd()  # noqa: PTH109
        os.chdir(os.path.dirname(self._job["library"]))  # noqa: PTH120  # some find others there
        self._library = ctypes.CDLL(self._job["library"])
        os.chdir(working_folder)

    def start(self) -> list[float]:
        self._instance = c_void_p(self._instantiate())
        if not self._instance:
            raise RuntimeError("it could not be instantiated")
        for variables, values in self._job["parameters"]:
            set_values, buffer = self._accessor("Set", variables)
            buffer[:] = [each.encode() if isinstance(each, str) else each for each in values]
            set_values()
        self._enter_initialisation()
        self._function("ExitInitializationMode")()
        self._setters = [self._accessor("Set", each) for each in self._job["inputs"]]
        self._getters = [self._accessor("Get", each) for each in self._job["outputs"]]
        self._time_s = c_double()
        self._do_step = self._stepper()
        return self._outputs()

    def step(self, time_s: float, u: list[float]) -> list[float]:
        for set_values, buffer in self._setters:
            buffer[:], u = u[: len(buffer)], u[len(buffer) :]
            set_values()
        self._time_s.value = time_s
        self._do_step()
        return self._outputs()

    def save(self) -> int | None:
        """A number for the state, or None if the library lacks what its description promises."""
        if not hasattr(self._library, f"fmi{self._VERSION}Get{self._STATE}"):
            return None
        self._saves += 1
        state = self._states[self._saves] = c_void_p()
        self._function(f"Get{self._STATE}", byref(state))()
        return self._saves

    def restore(self, number: int) -> list[float]:
        self._function(f"Set{self._STATE}", self._states[number])()
        return self._outputs()

    def forget(self, number: int) -> None:
        self._function(f"Free{self._STATE}", byref(self._states.pop(number)))()

    def end(self) -> None:
        for name in ("Terminate", "FreeInstance"):
            if function := getattr(self._library, f"fmi{self._VERSION}{name}", None):
                function(self._instance)
        _C_LIBRARY.fflush(None)

    def unload(self) -> bool:
        """Whether all the FMU's libraries have gone, and their global variables with them."""
        if sys.platform == "win32":
            return False
        _ctypes.dlclose(self._library._handle)
        return not any(map(_is_loaded, self._job["libraries"]))

    def _outputs(self) -> list[float]:
        y: list[float] = []
        for get_values, buffer in self._getters:
            get_values()
            y += buffer[:]
        return y

    def _symbol(self, name: str) -> Any:
        if not hasattr(self._library, name := f"fmi{self._VERSION}{name}"):
            raise RuntimeError(f"its library lacks the function {name}; export it again")
        return getattr(self._library, name)

    def _function(self, name: str, *arguments: Any) -> Callable[[], None]:
        """The function with its arguments, as a call that raises if it fails."""
        function, arguments = self._symbol(name), (self._instance, *arguments)

        def call() -> None:
            if status := function(*arguments):
                outcome = f"status {status} ({_STATUSES.get(status, 'unknown')})"
                if status != _WARNING:
                    raise RuntimeError(f"{function.__name__} failed with {outcome}")
                if not self._log.count:
                    self._log.add(status, f"{function.__name__} returned {outcome}".encode())

        return call

    def _accessor(self, verb: str, variables: Variables) -> tuple[Callable[[], None], Any]:
        """A call that sets or gets the variables, and the array that holds their values."""
        kind, references, count = variables
        kind = self._ENUMERATION if kind == "Enumeration" else kind
        buffer = (_C_TYPES.get(kind, self._BOOLEAN) * count)()
        arguments = [(c_uint * len(references))(*references), c_size_t(len(references)), buffer]
        if self._VERSION == 3:
            arguments.append(c_size_t(count))
        return self._function(verb + kind, *arguments), buffer

    def _experiment(self) -> Sequence[Any]:
        """The tolerance, the start time, and no stop time."""
        tolerance, start_s = self._job["tolerance"], c_double(self._job["start_s"])
        return tolerance is not None, c_double(tolerance or 0.0), start_s, False, c_double()

    def _make_logger(self) -> Any:
        logger = ctypes.CFUNCTYPE(None, c_void_p, c_char_p, c_int, c_char_p, c_char_p)
        self._callback = logger(lambda _, __, status, ___, text: self._log.add(status, text))
        functions = (self._callback, _C_LIBRARY.calloc, _C_LIBRARY.free)
        callbacks = (c_void_p * 5)(*(ctypes.cast(each, c_void_p) for each in functions))
        try:  # noqa: SIM105
            ctypes.CDLL(self._job["formatter"]).addLoggerProxy(callbacks)
        except OSError:
            pass  # without FMPy's formatter, a message keeps its % placeholders
        return callbacks

    def _instantiate(self) -> Any:
        function, (name, token, resources) = self._symbol("Instantiate"), self._job["identity"]
        function.restype = c_void_p
        return function(name, _CO_SIMULATION, token, resources, self._logger, 0, 0)

    def _enter_initialisation(self) -> None:
        self._function("SetupExperiment", *self._experiment())()
        self._function("EnterInitializationMode")()

    def _stepper(self) -> Callable[[], None]:
        return self._function("DoStep", self._time_s, self._step_s, self._never_rewinds)


class Fmi3(Fmi2):
    _VERSION = 3
    _BOOLEAN = c_bool
    _ENUMERATION, _STATE = "Int64", "FMUState"

    def _make_logger(self) -> Any:
        logger = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_char_p, c_char_p)
        return logger(lambda _, status, __, text: self._log.add(status, text))

    def _instantiate(self) -> Any:
        function = self._symbol("InstantiateCoSimulation")
        function.restype = c_void_p
        options = [c_bool(False)] * 4  # no window, debug log, event mode or early return
        rest = None, c_size_t(0), None, self._logger, None
        return function(*self._job["identity"], *options, *rest)

    def _enter_initialisation(self) -> None:
        self._function("EnterInitializationMode", *self._experiment())()

    def _stepper(self) -> Callable[[], None]:
        asks_to_end = c_bool()
        results = byref(c_bool()), byref(asks_to_end), byref(c_bool()), byref(c_double())
        call = self._function("DoStep", self._time_s, self._step_s, self._never_rewinds, *results)

        def do_step() -> None:
            call()
            if asks_to_end:
                raise RuntimeError("it asked to end the simulation")

        return do_step


def _is_loaded(path: str) -> bool:
    try:
        return bool(ctypes.CDLL(path, os.RTLD_NOLOAD))
    except OSError:
        return False


def main() -> None:
    """Answer each request with its result, why it failed, and the log's count and texts."""
    pipes = Pipes(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    # An FMU that reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    job, log = pipes.receive(), Log()
    sys.path[:] = job["python_path"]  # an FMU that is written in Python uses this interpreter
    model = (Fmi2 if job["version"] == 2 else Fmi3)(job, log)
    while True:
        name, arguments = pipes.receive()
        try:
            result, failure = getattr(model, name)(*arguments), None
        except Exception as error:
            result, failure = None, str(error) or type(error).__name__
        pipes.send((result, failure, log.count, log.texts))
        log.count, log.texts = 0, []


if __name__ == "__main__":
    try:
        main()
    except (EOFError, BrokenPipeError):  # the run has gone
        os._exit(0)
