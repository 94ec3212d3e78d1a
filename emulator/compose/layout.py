"""What the compose file, the Dockerfile and the containers must agree on."""

from pathlib import PurePosixPath

IMAGE_USER = 10001
PORT = 5555
SCENARIO_VARIABLE = "WNCS_SCENARIO"
PACE_VARIABLE = "WNCS_PACE"
WATCH_PORT = 8765
WATCH_PORT_VARIABLE = "WNCS_WATCH_PORT"

PROJECT = PurePosixPath("/project")  # the compose file's folder, read-only
RUNS = PROJECT / "runs"
SCENARIO_MOUNT = PurePosixPath("/scenario")  # for files that are not all in the project

# A volume that all containers share. The coordinator holds a lock on the node key until it exits.
# So a node can tell this run's key from the last one's, and can stay until the run is over: with
# --exit-code-from, the first container to exit stops all the others.
KEYS = PurePosixPath("/keys")
NODE_KEY = KEYS / "node.key"
STARTED_NODES = KEYS / "arrivals"  # a file from each node that has found this run's key

POLL_S = 0.1
