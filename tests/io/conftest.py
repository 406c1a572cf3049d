import contextlib
import functools
import http.client
import http.server
import re
import threading
import urllib.parse
import uuid
from pathlib import Path

import pytest

from mgtiles.io import parse_location


@pytest.fixture(scope="package")
def s3_options():
    """Made-up credentials for a moto server on loopback."""
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        yield {
            "key": "MADEUPKEYID",
            "secret": "made-up-secret",
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        }
        server.stop()


@pytest.fixture
def bucket(s3_options):
    import s3fs

    name = uuid.uuid4().hex
    s3fs.S3FileSystem(**s3_options).mkdir(name)
    return parse_location(f"s3://{name}", s3_options)


class _Files(http.server.SimpleHTTPRequestHandler):
    """Serves ranges unless the query says "whole", and refuses the token "expired".

    The next requests for a name meet the faults that `server.faults[name]` lists.
    """

    def do_HEAD(self):
        if not self._misbehaves():
            super().do_HEAD()

    def _misbehaves(self):
        faults = self.server.faults.get(self.path.lstrip("/"))
        if not faults or (self.command == "HEAD" and not isinstance(faults[0], int)):
            return False
        fault = faults.pop(0)
        if isinstance(fault, int):
            self.send_error(fault)
        elif fault == "silent":
            self.rfile.read(1)  # until the client hangs up
        else:
            data = {"empty": b"", "short": Path(self.translate_path(self.path)).read_bytes()[:40]}
            self.send_response(200)
            self.send_header("Content-Length", str(len(data[fault])))
            self.end_headers()
            self.wfile.write(data[fault])
        return True

    def do_GET(self):
        if self._misbehaves():
            return
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        query = urllib.parse.urlsplit(self.path).query
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        file = Path(self.translate_path(self.path))
        if "expired" in query:
            self.send_error(403)
        elif wanted and file.is_file() and "whole" not in query:
            first, last = wanted.groups()
            part = (
                slice(int(first), int(last) + 1 if last else None)
                if first
                else slice(-int(last), None)
            )
            data = file.read_bytes()[part]
            self.send_response(206)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)
        else:
            super().do_GET()

    def list_directory(self, path):
        self.send_error(404)  # as object stores do

    def log_message(self, *_):
        pass


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


@contextlib.contextmanager
def _serving(handler):
    with _Server(("127.0.0.1", 0), handler) as server:
        server.requests, server.faults, server.host = [], {}, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def web(tmp_path, monkeypatch):
    """A web server on loopback for the files in `tmp_path`."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with _serving(functools.partial(_Files, directory=tmp_path)) as server:
        yield server


class _Relay(http.server.BaseHTTPRequestHandler):
    """Passes requests on to S3. For a method in `server.faults`, it loses the next reply."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append(self.command)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        with contextlib.closing(http.client.HTTPConnection(self.server.store)) as store:
            store.request(self.command, self.path, body, headers)
            reply = store.getresponse()
            data = reply.read()
        self.close_connection = True
        if (fault := self.server.faults.pop(self.command, None)) == "silent":
            self.rfile.read(1)  # until the client hangs up
        elif not fault:
            self.send_response_only(reply.status)
            for header in reply.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(data)

    do_HEAD = do_PUT = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(bucket):
    """A server in front of `bucket`, which `relay.bucket` reaches through it."""
    with _serving(_Relay) as server:
        server.store = bucket.options["endpoint_url"].removeprefix("http://")
        options = {**bucket.options, "endpoint_url": f"http://{server.host}"}
        server.bucket = parse_location(str(bucket), options)
        yield server
