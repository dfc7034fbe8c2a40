"""A page in Debian's Chromium, which fails the test on a script error or a request to anywhere else."""

import contextlib
import os
import shutil

import pytest


def need(program):
    found = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return found


@contextlib.contextmanager
def open_page(allowed):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    chromium, faults = need("chromium"), []
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=quiet) as browser,
    ):
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on(
            "request",
            lambda request: request.url.startswith((allowed, "blob:")) or faults.append(request.url),
        )
        yield page
    assert faults == []
