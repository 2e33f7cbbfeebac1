"""Times the viewer on a large result in a real browser, and measures the memory of it and of `plot --raw`.

python benches/viewer.py target/release/pulsemap RESULT

It needs the packages of python/requirements-test.txt, and Linux.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from playwright.sync_api import Page, sync_playwright

CLICKS = [(0.1, 0.9), (0.3, 0.5), (0.5, 0.2), (0.7, 0.7), (0.9, 0.4), (0.05, 0.3), (0.5, 0.97), (0.97, 0.03)]


def peak_megabytes(process: subprocess.Popen[str]) -> float:
    return os.wait4(process.pid, 0)[2].ru_maxrss / 1024


def seconds(page: Page, action: Callable[[], object], awaited: str) -> float:
    begun = time.monotonic()
    action()
    page.wait_for_function(f"() => {awaited}", timeout=300_000)
    return time.monotonic() - begun


def time_viewer(program: str, result: str, page: Page) -> None:
    begun = time.monotonic()
    command = [program, "view", result, "--no-open"]
    server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    assert server.stdout
    address, status = server.stdout.readline().strip(), "document.getElementById('status').textContent"
    seconds(page, lambda: page.goto(address), f"{status}.includes('cells')")
    print(f"first picture, from the command's start: {time.monotonic() - begun:.2f} s")
    seconds(page, lambda: None, f"!{status}.includes('working')")
    print(f"the picture of every cell: {time.monotonic() - begun:.2f} s")

    box = page.locator("#plot").bounding_box()
    assert box
    places = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in CLICKS]
    answered = "document.querySelector('#point img')"
    clicks = [seconds(page, lambda at=at: page.mouse.click(*at), answered) for at in places]
    print(f"a click: {min(clicks):.2f} to {max(clicks):.2f} s")

    page.mouse.move(*places[1])
    coarse = seconds(page, lambda: page.mouse.wheel(0, -2000), f"{status}.includes('afresh')")
    fine = coarse + seconds(page, lambda: None, f"!{status}.includes('working')")
    print(f"a window afresh: first after {coarse:.2f} s, finest after {fine:.1f} s")
    server.terminate()
    print(f"the server's peak memory: {peak_megabytes(server):.0f} MB")


def time_raw(program: str, result: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        begun = time.monotonic()
        peak = peak_megabytes(
            subprocess.Popen([program, "plot", result, "--raw", "-q", "-o", out], text=True)
        )
        with open(os.path.join(out, os.listdir(out)[0]), "rb") as png:
            header = png.read(24)
    width, height = int.from_bytes(header[16:20]), int.from_bytes(header[20:])
    print(f"plot --raw: {width} x {height} pixels in {time.monotonic() - begun:.1f} s, {peak:.0f} MB")


if __name__ == "__main__":
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        time_viewer(*sys.argv[1:3], browser.new_page(viewport={"width": 1600, "height": 1000}))
    time_raw(*sys.argv[1:3])
