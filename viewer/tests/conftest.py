import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

PROGRAM = os.environ.get("PULSEMAP_PROGRAM", "pulsemap")
expect.set_options(timeout=60_000)


class Project:
    """A folder to run the program in."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def run(self, words):
        done = subprocess.run([PROGRAM, *words.split()], cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def shell(self, line):
        environment = os.environ | {"PATH": f"{Path(PROGRAM).parent}{os.pathsep}{os.environ['PATH']}"}
        return subprocess.check_output(line, shell=True, cwd=self.folder, env=environment, text=True)

    def view(self, result):
        """Returns the address."""
        headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [PROGRAM, "view", result, "--no-open"]
        self.server = self.stack.enter_context(
            subprocess.Popen(command, cwd=self.folder, env=headless, **pipes)
        )
        self.stack.callback(self.server.kill)
        return self.server.stdout.readline().strip()

    def files(self, result):
        return {path: path.read_bytes() for path in (self.folder / result).rglob("*") if path.is_file()}


@pytest.fixture
def project(tmp_path):
    with ExitStack() as stack:
        yield Project(tmp_path, stack)


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser, request):
    """Fails the test if a script throws. With PULSEMAP_SCREENSHOTS, leaves a picture in that folder."""
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    if folder := os.environ.get("PULSEMAP_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{request.node.name}.png"), full_page=True)
    context.close()
    assert not errors
