"""Build the FMUs of model.h, for FMI 2 and FMI 3."""

import functools
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy
from fmpy.fmi2 import FMU2Slave
from fmpy.fmi3 import FMU3Slave
from programs import needed

PARAMETER = 'causality="parameter" variability="fixed"'
VARIABLES = [  # name, value reference, type in FMI 2 and in FMI 3, attributes, and the type's
    ("inflow", 0, "Real", "Float64", 'causality="input"', 'start="0"'),
    ("bypass", 1, "Real", "Float64", 'causality="input"', 'start="0"'),
    ("upper", 2, "Real", "Float64", 'causality="output" initial="exact"', 'start="0"'),
    ("lower", 3, "Real", "Float64", 'causality="output" initial="exact"', 'start="0"'),
    ("tank.leak", 4, "Real", "Float64", PARAMETER, 'start="2" min="-10" max="10"'),
    ("Gain", 5, "Real", "Float64", PARAMETER, 'start="1"'),
    ("fail_at", 6, "Real", "Float64", PARAMETER, 'start="1e300"'),
    ("clock", 7, "Real", "Float64", 'causality="local"', ""),
    ("copies", 10, "Integer", "Int32", PARAMETER, 'start="1"'),
    ("reversed", 11, "Boolean", "Boolean", PARAMETER, 'start="false"'),
    ("failure", 12, "String", "String", PARAMETER, ""),
    ("is_full", 13, "Boolean", "Boolean", 'causality="output" variability="discrete"', ""),
]
ARRAYS = """
<Float64 name="flows" valueReference="20" causality="input" start="0 0">
<Dimension start="2"/></Float64>
<Float64 name="levels" valueReference="21" initial="exact" start="0 0">
<Dimension start="2"/><Alias name="heights"/></Float64>"""


def description(version, interface, flags, arrays):
    if version == 2:
        head = 'fmiVersion="2.0" guid="{lags}"'
        variables = [
            f'<ScalarVariable name="{name}" valueReference="{reference}" {outer}>'
            f"<{kind} {inner}/></ScalarVariable>"
            for name, reference, kind, _, outer, inner in VARIABLES
        ]
    else:
        head = 'fmiVersion="3.0" instantiationToken="{lags}"'
        flags = flags.replace("FMUstate", "FMUState")
        variables = [
            f'<{kind} name="{name}" valueReference="{reference}" {outer} {inner}/>'
            for name, reference, _, kind, outer, inner in VARIABLES
        ] + [ARRAYS] * arrays
    return (
        f'<fmiModelDescription {head} modelName="lags">'
        f'<{interface} modelIdentifier="lags" {flags}/>'
        f"<ModelVariables>{''.join(variables)}</ModelVariables><ModelStructure/>"
        "</fmiModelDescription>"
    )


@functools.cache
def library(version, once, is_bare=False):
    compiler = needed("cc", "build the FMUs")
    with tempfile.TemporaryDirectory() as name:
        rest, built = Path(name, "rest.c"), Path(name, "lags.so")
        slave = FMU2Slave if version == 2 else FMU3Slave
        functions = [each for each in dir(slave) if each.startswith("fmi") and not is_bare]
        # FMI wants every function exported. Those that the model lacks return an error.
        rest.write_text(
            "".join(f"__attribute__((weak)) int {f}() {{return 3;}}" for f in functions)
        )
        headers = Path(fmpy.__file__).parent / "c-code"
        source = Path(__file__).with_name(f"fmi{version}.c")
        options = ["-shared", "-fPIC", f"-I{headers}", *["-DONCE_PER_PROCESS"] * once]
        subprocess.run([compiler, *options, source, rest, "-lm", "-ldl", "-o", built], check=True)
        return built.read_bytes()


@functools.cache
def bundled_library():
    """It holds the model's global variables, if its `failure` is "bundled"."""
    with tempfile.TemporaryDirectory() as name:
        command = [needed("cc", "build the FMUs"), "-shared", "-xc", "-", "-o", f"{name}/b.so"]
        subprocess.run(command, input=b"double shared[2] = {0};", check=True)
        return Path(name, "b.so").read_bytes()


def build(
    path,
    version=2,
    *,
    interface="CoSimulation",
    rewinds=True,
    once=False,
    arrays=False,
    flags="",
    platform=None,
    files=None,
    bare=False,
    edit=("", ""),
):
    """`files` replaces files of the archive, or with None removes them.

    `edit` replaces a text in the description. A `bare` library exports only what it implements.
    """
    flags += ' canGetAndSetFMUstate="true"' * rewinds
    flags += ' canBeInstantiatedOnlyOncePerProcess="true"' * once
    platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
    contents = {
        "modelDescription.xml": description(version, interface, flags, arrays).replace(*edit),
        f"binaries/{platform}/lags{fmpy.sharedLibraryExtension}": library(version, once, bare),
        "resources/table.txt": "The model starts only if it finds this file.",
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (contents | (files or {})).items():
            if content is not None:
                archive.writestr(name, content)
    return path
