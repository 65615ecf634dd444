"""The HTML page, in a real browser with a real drag."""

import base64
import io
import itertools
import json
import os
import re
import select
import shutil
import subprocess
import sys
from contextlib import contextmanager

import matplotlib.image
import numpy as np
import pytest

import polysearch as ps
from polysearch.views.raster import rasterise
from polysearch.views.scene import make_scene

HOSTILE = '</script><img src=x onerror="document.title=1"> SCENE_DATA'
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=700,800"
)
# Chromium takes its commands on descriptor 3 and answers on 4.
LAUNCH = "import os, sys; os.dup2(0, 3); os.dup2(1, 4); os.dup2(2, 1); os.execv(sys.argv[1], sys.argv[1:])"


class Tab:
    def __init__(self, process):
        self.process, self.unread, self.numbers, self.events, self.session = process, b"", itertools.count(1), [], {}
        target = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **target, flatten=True)

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "the browser does not answer"
            piece = os.read(self.process.stdout.fileno(), 1 << 20)
            assert piece, "the browser has quit"
            self.unread += piece
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def send(self, method, **params):
        number = next(self.numbers)
        self.process.stdin.write(
            json.dumps({"id": number, "method": method, "params": params, **self.session}).encode() + b"\0"
        )
        self.process.stdin.flush()
        while self.receive().get("id") != number:
            pass
        return self.events[-1]["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, expression):
        return self.send("Runtime.evaluate", expression=expression, awaitPromise=True)["result"]["value"]

    def canvas(self):
        """Its pixels, once the picture has come to rest."""
        url = self.evaluate("""new Promise(function check(done) {
            requestAnimationFrame(() => canvas.width > canvas.clientWidth ? done(canvas.toDataURL()) : check(done));
        })""")
        return matplotlib.image.imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))

    def drag(self, start, *stops):
        mouse = {"button": "left", "y": 300}
        self.send("Input.dispatchMouseEvent", type="mousePressed", x=start, clickCount=1, **mouse)
        for x in stops:
            self.send("Input.dispatchMouseEvent", type="mouseMoved", x=x, buttons=1, **mouse)
        self.send("Input.dispatchMouseEvent", type="mouseReleased", x=stops[-1], clickCount=1, **mouse)


@contextmanager
def opened(page, profile):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [*FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", LAUNCH, browser, *flags], **pipes) as process:
        try:
            tab = Tab(process)
            for domain in ("Page", "Runtime", "Network"):
                tab.send(f"{domain}.enable")
            tab.events.clear()
            tab.send("Page.navigate", url=page.as_uri())
            while not tab.seen("Page.loadEventFired"):
                tab.receive()
            yield tab
        finally:
            process.terminate()


def extent(mask):
    rows, columns = np.nonzero(mask)
    return np.ptp(columns), np.ptp(rows)


def test_a_drag_turns_the_knot_and_a_hostile_name_stays_text(tmp_path):
    polymer = ps.Polymer.from_points(ps.Polymer.knot("trefoil").points[::10], length=1000, name=HOSTILE)
    page = ps.view(polymer, tmp_path / "knot.html")
    with opened(page, tmp_path / "profile") as tab:
        assert tab.evaluate("document.title").startswith(HOSTILE)
        assert tab.evaluate("document.images.length") == 0
        before = tab.canvas()
        tab.drag(200, 300, 436)  # a quarter turn about the vertical
        after = tab.canvas()
        assert not tab.seen("Runtime.exceptionThrown")
        assert [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")] == [page.as_uri()]
    (width, height), (turned_width, turned_height) = extent(before[..., 3] > 0), extent(after[..., 3] > 0)
    assert turned_width < 0.7 * width  # the trefoil is flat, and is now seen from its edge
    assert turned_height == pytest.approx(height, abs=3)

    # The same strands lie on top as in the PNG: the page shows no mirror image.
    def thumbnail(image, mask):
        rows, columns = np.nonzero(mask)
        grid = np.ix_(*(np.linspace(at.min(), at.max(), 200).astype(int) for at in (rows, columns)))
        return np.where(mask[..., None], image, 1)[grid]

    still = rasterise(make_scene(polymer, None, None), 900, 700) / 255
    differences = thumbnail(before[..., :3], before[..., 3] > 0) - thumbnail(still, still.min(axis=2) < 1)
    strong = np.abs(differences).max(axis=2) > 0.4
    assert (strong[1:, 1:] & strong[:-1, :-1] & strong[1:, :-1] & strong[:-1, 1:]).sum() < 10


def test_the_page_refers_to_nothing_outside_itself(tmp_path):
    text = ps.view(ps.Polymer.knot("loop"), tmp_path / "loop.html").read_text()
    assert not re.search(r"https?:|src=|href=|@import", text)
