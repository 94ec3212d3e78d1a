"""Compiled code does not check its arguments, so their real types must be those of the hints."""

import mmap
from types import SimpleNamespace

import numba
import pytest
from pinned_scenarios import SCENARIOS

from wncs.emulator import Scenario, run
from wncs.emulator.coordinator.placement import Placement, Process
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.node import shm_transport
from wncs.emulator.node.coordinator_connection import Heartbeat
from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.messages import RoundCommand
from wncs.emulator.runtime import compiled_loop, compiled_noise
from wncs.emulator.runtime.compiler import compile_kernel, numba_type
from wncs.emulator.runtime.roles import Roles, RoleSettings
from wncs.emulator.runtime.symbol_loop import Blocks
from wncs.emulator.scenario import resolve
from wncs.emulator.timing.stopwatch import Stopwatch
from wncs.protocol.groups import Groups
from wncs.protocol.kernels.records import PLAIN, Records
from wncs.protocol.radio.messages import HandshakeMessage, Start
from wncs.protocol.role import Round
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, ROLES


def assert_types(arguments, hints, form):
    for argument, hint in zip(arguments, hints, strict=True):
        real, assumed = numba.typeof(argument), numba_type(hint, form)
        for at, name in enumerate(getattr(hint, "_fields", ())):
            assert real[at] == assumed[at], f"{hint.__name__}.{name}"
        assert real == assumed


def check_calls(monkeypatch, module, then_call):
    """Returns a list that gets the name of each compiled function whose call has been checked."""
    checked = []

    def checking(function, hints, form=PLAIN, **options):
        def call(*arguments):
            assert_types(arguments, hints, form)
            checked.append(function.__name__)
            if then_call:
                compile_kernel(function, hints, form, **options)(*arguments)

        return call

    monkeypatch.setattr(module, "compile_kernel", checking)
    return checked


@pytest.mark.parametrize(
    "name",
    [
        *("one-plant", "several-blocks", "law", "states-plug-ins", "states-faults-evolve"),
        *("faults-together", "faults-coded-uniform", "faults-fast"),
        *("loops-evolve", "filters-hold", "slots-weighted"),
    ],
)
def test_the_blocks_and_the_noise_of_a_run(name, monkeypatch):
    loops = check_calls(monkeypatch, compiled_loop, then_call=True)
    fills = check_calls(monkeypatch, compiled_noise, then_call=True)
    monkeypatch.setattr(compiled_noise, "compiled_fill", compiled_noise.compiled_fill.__wrapped__)
    result = run(SCENARIOS[name], engine="local")
    assert min(len(loops), len(fills)) >= result.rounds > 0


@pytest.mark.parametrize("name", ["faults-together", "states-faults-evolve", "filters-hold"])
@pytest.mark.parametrize(
    "roles", [*zip(ROLES), (CONTROLLER, CHANNEL), (ACTUATOR, PLANT), ROLES], ids="+".join
)
def test_the_link_and_the_clock_of_each_kind_of_process(name, roles, monkeypatch):
    checked = check_calls(monkeypatch, compiled_loop, then_call=False)
    settings = resolve(Scenario(**SCENARIOS[name]))
    groups = Groups(len(settings.plants), len(settings.plants))
    own = Roles(RoleSettings.of(settings, roles, groups.members(0)), groups, 0, True, False)
    processes = [Process(roles, 0), *(Process((role,), 0) for role in ROLES if role not in roles)]
    memory = SharedMemory(settings, Placement(groups, processes, "", None))
    layout = memory.layout(processes[0])
    memory.close()
    files = (mmap.mmap(-1, 1 << 22), None)
    monkeypatch.setattr(shm_transport, "_open_shared_files", lambda _: files)
    transport = shm_transport.ShmTransport(
        FrameMessages(own.frames, roles, groups, 0),
        own.form,
        layout,
        SimpleNamespace(take_waiting=lambda: None),
        Records(Heartbeat, 1),
    )
    list(transport.rounds(1, RoundCommand(0, 1, 8, False, 0.0, 8, online=(0,))))
    blocks = dict.fromkeys(ROLES)
    for role_name, role in own.by_name.items():
        role.open_round(Round(0, 0, 8, online=(0,)))
        if role_name == CHANNEL:
            role.handle(HandshakeMessage(CHANNEL, 0, 0, Start(0)))
        blocks[role_name] = role.prepare_block(0, 8)
        compiled_loop.compiled_step(role_name, own.form)(blocks[role_name], 0, 0)
    clock = Stopwatch(lambda: 0, False, own.form.capacity).prepare_block(0, 8, blocks[CONTROLLER])
    transport.play(Blocks(*blocks.values(), clock, 0), 0, 8, True)
    assert checked == ["step"] * len(roles) + ["play_slots"]
