"""Record the README's picture: examples/live.toml, jammed through the live page's button.

Needs `chromium` on the PATH. Usage: .venv/bin/python scripts/record_demo.py [PACE]
On a busy host, give a slower pace than 1. The picture plays in real time all the same.
"""

import io
import shutil
import sys
import tempfile
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from PIL import Image, ImageDraw

CHECKOUT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(CHECKOUT / "tests"))
from watch.live import Page, Served  # noqa: E402

PICTURE = CHECKOUT / "docs/images/live.gif"
MOST_BYTES = 1_000_000
WIDTH, HEIGHT = 1040, 606
JAM = "#charts [data-kind=jam]"
FIRST_ROUND, JAM_ROUND, LIFT_ROUND, LAST_ROUND = 6, 11, 18, 27
ROUND_MS, LAST_FRAME_MS = 500, 2000
POINTER = [(0, 0), (0, 17), (4, 13), (7, 20), (10, 19), (7, 12), (12, 12)]


def frames_of(page, served):
    """A frame for each round, by its number."""
    page.fill("#part", "payload")
    page.fill("#window", "20")
    x, y = page.middle_of(JAM)
    frames, presses, done = {}, [JAM_ROUND, LIFT_ROUND], FIRST_ROUND - 1
    while done < LAST_ROUND:
        served.until(lambda state, done=done: state["rounds"] > done)
        if presses and done + 1 >= presses[0]:
            del presses[0]
            page.press(JAM)
            page.until("!changing.size")
        done = page.js("refresh().then(() => view.state.rounds)")
        frames[done] = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        if JAM_ROUND - 2 <= done <= LIFT_ROUND + 1:  # a screenshot leaves the pointer out
            outline = [(x + 14 + right, y + 8 + down) for right, down in POINTER]
            ImageDraw.Draw(frames[done]).polygon(outline, fill="white", outline="black")
    return frames


def animation(frames):
    """With one palette for all frames, each need hold only what has changed."""
    sheet = Image.new("RGB", (WIDTH, HEIGHT * len(frames)))
    for place, frame in enumerate(frames.values()):
        sheet.paste(frame, (0, HEIGHT * place))
    palette = sheet.quantize(255, Image.Quantize.FASTOCTREE)
    first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in frames.values())
    durations = [ROUND_MS * (after - before) for before, after in pairwise(frames)]
    file = io.BytesIO()
    first.save(
        file, "GIF", save_all=True, append_images=rest, duration=[*durations, LAST_FRAME_MS], loop=0
    )
    return file.getvalue()


def main(pace="1"):
    program = shutil.which("chromium") or sys.exit("chromium is not on the PATH")
    command = (
        "run",
        CHECKOUT / "examples/live.toml",
        "--pace",
        pace,
        "--watch",
        "--out=runs/first",
    )
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        closing(Page(program, Path(folder, "profile"))) as page,
        Served(*command, cwd=folder) as served,
    ):
        page.visit(served.url, WIDTH, HEIGHT)
        frames = frames_of(page, served)
    if len(frames) < 0.8 * (LAST_ROUND - FIRST_ROUND):
        sys.exit(f"only {len(frames)} rounds were caught; give a slower pace than {pace}")
    content = animation(frames)
    if len(content) > MOST_BYTES:
        sys.exit(f"the picture has {len(content):,} bytes; record fewer rounds")
    PICTURE.write_bytes(content)
    print(f"Wrote {PICTURE}: {len(frames)} frames, {len(content):,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
