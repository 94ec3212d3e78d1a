"""Every public name has a docstring with an example, and each example prints what it shows."""

import doctest
import inspect
import re
import typing
from pathlib import Path

import pytest

import wncs.emulator
from wncs.emulator import plugins
from wncs.emulator.checks import pytest_plugin

EXPORTED = {
    name: getattr(module, name) for module in (wncs.emulator, plugins) for name in module.__all__
}
FIXTURES = [name for name in vars(pytest_plugin) if name.startswith("wncs_")]


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("wncs.")


def members(value):
    """The functions behind a class's own public methods and properties."""
    for name, member in vars(value).items() if inspect.isclass(value) else ():
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        is_public = not name.startswith("_") or name == "__getitem__"
        if is_public and inspect.isfunction(member) and is_ours(member):
            yield member


def classes_in(annotation):
    if inspect.isclass(annotation) and is_ours(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from classes_in(argument)


def public_objects():
    """The exported names, and every class that they return or hold."""
    found = list(EXPORTED.values())
    for value in found:
        for each in (value, *members(value)):
            hints = inspect.get_annotations(each, eval_str=True, locals=EXPORTED)
            wanted = ["return"] if inspect.isfunction(each) else hints
            for name in (name for name in wanted if not name.startswith("_")):
                found += [kind for kind in classes_in(hints[name]) if kind not in found]
    return found + [getattr(pytest_plugin, name) for name in FIXTURES]


def test_the_search_reaches_the_classes_that_are_not_exported():
    names = {value.__name__ for value in public_objects()}
    assert names >= {"PlantTrace", "Design", "PlantDesign", "SweepResult", "wncs_run_async"}


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^- `wncs\.[\w.]+\.(\w+)`$", page)
    assert sorted(listed) == sorted(value.__name__ for value in public_objects())


@pytest.mark.usefixtures("in_scratch_folder")
@pytest.mark.parametrize("value", public_objects(), ids=lambda value: value.__name__)
def test_a_public_name_has_an_example_that_holds(value, request):
    # The examples of a class's members continue from the class's own.
    scope = {name: request.getfixturevalue(name) for name in FIXTURES}
    scope |= {"__name__": "__main__", value.__name__: scope.get(value.__name__, value)}
    for each in (value, *members(value)):
        name, text = each.__qualname__, inspect.cleandoc(each.__doc__ or "")
        test = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
        assert test.examples, f"{name} needs a docstring with an example"
        outcome = doctest.DocTestRunner(verbose=False).run(test, clear_globs=False)
        assert not outcome.failed, f"the example of {name} is wrong"
        scope = test.globs
