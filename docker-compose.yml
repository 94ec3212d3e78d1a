# Written by `wncs compose`. The results go to runs/, beside this file.
#
#   docker compose up --exit-code-from coordinator
#   WNCS_SCENARIO=path/under/this/folder.toml docker compose up
#   WNCS_PACE=1 docker compose up
#   WNCS_PACE=1 docker compose --profile watch up
#
# The coordinator starts as root only to make keys and become the user who gets the results.
services:
  coordinator:
    build:
      context: "."
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.coordinator]
    command: [run, "--group", "1", "--listen", "*:5555", "--external", controller, "--external", channel, "--external", "actuator:#1", "--external", "plant:#1", "--external", "actuator:#2", "--external", "plant:#2"]
    volumes: [".:/project:ro", "keys:/keys", "./runs:/project/runs"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    working_dir: "/project"
    environment:
      WNCS_SCENARIO: "${WNCS_SCENARIO:-examples/two-plants.toml}"
      WNCS_PACE: "${WNCS_PACE:-}"
  controller:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, controller, "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
  channel:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, channel, "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
  actuator-1:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, actuator, "--plant", "#1", "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    labels:
      wncs.plants: plant-1
  plant-1:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, plant, "--plant", "#1", "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    labels:
      wncs.plants: plant-1
  actuator-2:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, actuator, "--plant", "#2", "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    labels:
      wncs.plants: plant-2
  plant-2:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.node]
    command: [node, plant, "--plant", "#2", "--join", "coordinator:5555", "--allow-plugins"]
    volumes: [".:/project:ro", "keys:/keys"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    labels:
      wncs.plants: plant-2
  watch:
    image: wncs-emulator
    pull_policy: never
    entrypoint: [python3, "-P", "-m", wncs.emulator.compose.watch]
    command: ["${WNCS_WATCH_PORT:-8765}"]
    volumes: ["./runs:/project/runs:ro", "keys:/keys:ro"]
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    profiles: [watch]
    ports: ["127.0.0.1:${WNCS_WATCH_PORT:-8765}:${WNCS_WATCH_PORT:-8765}"]
    working_dir: "/project"
    cpu_shares: 128
volumes:
  keys: {}
