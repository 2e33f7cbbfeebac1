"""What the viewer's server refuses, bounds and cancels."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

VIEW = {"column": "regime", "window": [None, None], "slice": [], "set": {}, "size": [400, 300], "density": 1}


class Client:
    def __init__(self, address):
        self.address = urlsplit(address)

    def send(self, path, body=None, query=None, host=None):
        connection = HTTPConnection(self.address.netloc, timeout=100)
        headers = {"Host": host or self.address.netloc, "Content-Type": "application/json"}
        url = f"{path}?{self.address.query if query is None else query}"
        connection.request("POST" if path.startswith("/api") else "GET", url, json.dumps(body), headers)
        return connection

    def ask(self, *request, **more):
        response = self.send(*request, **more).getresponse()
        return response.status, response.read().decode()

    def frame(self, **changes):
        return self.ask("/api/frame", VIEW | {"level": 0} | changes)


@pytest.fixture
def client(project):
    project.run("existence algae-fish --sweep p=0.1:0.9:8 --sweep q=0:3:8 --device cpu -o r")
    return Client(project.view("r"))


def test_it_listens_on_loopback_and_says_how_to_tunnel(project, client):
    port = client.address.port
    assert client.address.hostname == "127.0.0.1" and client.ask("/")[0] == 200
    project.server.terminate()
    assert f"ssh -N -L {port}:127.0.0.1:{port}" in project.server.stderr.read()
    assert project.server.wait() == 0


@pytest.mark.parametrize("path", ["/", "/main.js", "/api/result"])
def test_every_route_needs_the_token_and_a_local_host(client, path):
    for query in ["", "token=", "token=0", client.address.query[:-1], f"x{client.address.query}"]:
        assert client.ask(path, query=query)[0] == 403
    for host in [
        "example.org",
        "localhost.example.org",
        "127.0.0.1.example.org:80",
        "localhost:80@example.org",
    ]:
        assert client.ask(path, host=host)[0] == 403
    assert client.ask(path)[0] == client.ask(path, host="localhost:9")[0] == 200


def test_no_file_is_served(client):
    for path in ["/existence.png", "/data.zarr/zarr.json", "/../r/existence.png", "/%2e%2e/r/existence.png"]:
        assert client.ask(path)[0] == 404


def test_one_request_is_bounded(client):
    status, text = client.frame(column="period", size=[1e9, 1e9], density=1e9, level=10**9, set={"h": 0.3})
    assert status == 200 and json.loads(text)["source"].startswith("512 \u00d7 512 ")
    for wrong in [{"column": "../x"}, {"set": {"p": 1}}, {"set": {"nothing": 1}}, {"window": [[2, 1], None]}]:
        assert client.frame(**{"column": "period"} | wrong)[0] == 400
    assert client.frame(column="x" * 70_000)[0] == 413


def test_hanging_up_cancels_the_work(project):
    """With `slow` set, the finest grid outlasts this client's wait, and only one is computed at a time."""
    project.write(
        "m.toml",
        'parameters = { a = 1, b = 1, slow = 0 }\ninitial = { x = 1 }\npulse = [{ every = "1 + slow" }]\n'
        'equations = { x = "sin(a*t) - b*x" }',
    )
    project.run("ensemble m.toml --pulses 50 --sweep a=1:2:4 --sweep b=1:2:4 --device cpu --no-plot -o r")
    client = Client(project.view("r"))
    slow = client.send("/api/frame", VIEW | {"column": "x", "level": 9, "set": {"slow": 4000}})
    slow.sock.settimeout(1)
    with pytest.raises(TimeoutError):
        slow.getresponse()
    slow.close()
    assert client.frame(column="x", set={"slow": 1})[0] == 200
