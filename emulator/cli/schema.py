"""`wncs schema`."""

from wncs.emulator.terminal.console import print_json


def command() -> None:
    """Print the JSON Schema of a scenario file, which gives an editor completion and checks.

    Save it beside your scenarios, and start each with the line `#:schema ./scenario.schema.json`.

    Example:
        wncs schema > scenario.schema.json
    """
    from wncs.emulator.scenario.files.schema import editor_schema

    print_json(editor_schema())
