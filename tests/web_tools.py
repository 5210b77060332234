"""A station in a process of its own, and plain requests to a web server."""

import contextlib
import http.client
import io
import json
import os
import random
import re
import signal
import socket
import sqlite3
import subprocess
import sys
import uuid
from urllib.parse import urlsplit
from xml.etree import ElementTree

import numpy as np
from gnuradio import wlidoa
from gnuradio.wlidoa.resources import FLOWGRAPHS_DIR
from matplotlib.image import imsave
from stream_tools import wait_for

# The least that holds the emulator's signal, which keeps the tests light.
EMULATED = ("--emulate", "--sample-rate", "250k")
DRIVE = (*EMULATED, "--drive")


def two_free_ports():
    """Below the ports that the system hands to clients, any of which could take them before the test does."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000, 2)
        with (
            contextlib.suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.create_server(("127.0.0.1", port + 1)),
        ):
            return port


def replayed(folder, cables_deg=0):
    """Options that replay a pilot straight ahead, 25 kHz below 433.92 MHz, and a stronger signal at 50 degrees."""
    array, times_s = wlidoa.AntennaArray.circle(5, 0.2, 433.92e6), np.arange(200_000) / 100e3
    carriers = np.exp(2j * np.pi * np.outer(times_s, [-25e3, 20e3])) * [2, 8]
    noise = np.random.default_rng(1).standard_normal((len(times_s), 10)).view(complex)
    samples = (carriers @ array.steering([0, 50]).T + noise) * np.exp(1j * np.radians(cables_deg))
    np.save(folder / "band.npy", (0.01 * samples).astype(np.complex64))
    return folder / "band.npy", "--repeat", "--sample-rate", "100k", "--frequency", "433.92M", "--circle", "0.2"


def png(shade):
    imsave(file := io.BytesIO(), np.full((256, 256, 3), shade, np.uint8), format="png")
    return file.getvalue()


def tile_file(path, tiles):
    """An MBTiles file of `tiles`, whose keys are the zoom, the column, and the row counted from the south."""
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE metadata (name, value)")
        database.execute("INSERT INTO metadata VALUES ('attribution', '&copy; <a href=x>Test maps</a>')")
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", [(*key, data) for key, data in tiles.items()])
    return path


class Client:
    def __init__(self, address):
        self.address, self.port, self.token = address, urlsplit(address).port, address.partition("#token=")[2]

    def request(self, method, path, body=None, **headers):
        """The status and the body. Underscores in a header's name stand for dashes."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)) as connection:
            connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
            response = connection.getresponse()
            return response.status, response.read()

    def get(self, path):
        status, body = self.request("GET", path)
        assert status == 200, body
        return body

    def post(self, action, fields, **headers):
        headers = {"Authorization": f"Bearer {self.token}", **headers}
        status, body = self.request("POST", f"/api/{action}", json.dumps(fields), **headers)
        return status, json.loads(body)

    def first_event(self, path):
        """The data of the next server-sent event."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=20)) as connection:
            connection.request("GET", path)
            return json.loads(next(line for line in connection.getresponse() if line.startswith(b"data:"))[5:])

    def state(self):
        return json.loads(self.get("/api/state"))

    def state_once(self, condition):
        states = []
        wait_for(lambda: states.append(self.state()) or condition(states[-1]))
        return states[-1]

    def note_with(self, words):
        def found(state):
            return [note for note in state["notes"] if words in note]

        return found(self.state_once(found))[0]

    def live_tracks(self, condition=lambda track: True):
        def live(state):
            return [track for track in state["tracks"] if track["live"] and condition(track)]

        return live(self.state_once(live))

    def csv_lines(self):
        return [line.removesuffix(" ").split(", ") for line in self.get("/DOA_value.html").decode().splitlines()]

    def xml(self, query=""):
        return {element.tag: element.text for element in ElementTree.fromstring(self.get(f"/doa.xml{query}")).iter()}


@contextlib.contextmanager
def station(home, *options):
    """`wlidoa live`, which must end with status 0 when it is told to."""
    command = [sys.executable, FLOWGRAPHS_DIR / "wlidoa", "live", "--port", "0", *map(str, options)]
    output = (home if home.is_dir() else home.parent) / f"output-{uuid.uuid4().hex}.txt"
    with output.open("w") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, env={**os.environ, "HOME": str(home)})
    try:
        wait_for(lambda: "Ctrl-C" in output.read_text() or process.poll() is not None)
        assert process.poll() is None, output.read_text()
        client = Client(re.search(r"http\S+token=[\w-]+", output.read_text())[0])
        client.process, client.output = process, output
        yield client
        process.send_signal(signal.SIGTERM)
        assert process.wait(15) == 0
        assert "Traceback" not in output.read_text(), output.read_text()
    finally:
        process.kill()
        process.wait()
