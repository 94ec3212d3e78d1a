"""`wncs dissector`."""

from importlib.resources import files


def command() -> None:
    """Print a Lua dissector, with which Wireshark and tshark read what `wncs export --pcap` writes.

    Name it with `-X lua_script:wncs.lua`, or save it in Wireshark's personal folder of plug-ins.

    Example:
        wncs dissector > wncs.lua
    """
    print(files("wncs.emulator.exports").joinpath("wncs.lua").read_text("utf-8"), end="")
