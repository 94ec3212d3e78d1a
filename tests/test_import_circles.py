"""import-linter compares siblings, so it misses a circle through a package's own `__init__`."""

import graphlib

import grimp

PACKAGES = ("actuator", "channel", "controller", "emulator", "plant", "protocol")


def test_no_module_imports_itself_by_way_of_others():
    graph = grimp.build_graph(*(f"wncs.{name}" for name in PACKAGES), cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # or raises CycleError
    assert order.index("wncs.emulator.scenario.model") < order.index("wncs.emulator.scenario")
