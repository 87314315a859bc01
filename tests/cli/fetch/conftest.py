"""A web server on loopback that serves a dict of files in the archives' layout, and misbehaves."""

import hashlib
import threading
import time
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from ionmill.cli.fetch import server
from ionmill.cli.main import main

ROOT = "/pub/"


class Handler(BaseHTTPRequestHandler):
    """`faults[path]` lists what goes wrong with each GET in turn, as changes to the answer."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        archive, path = self.server, self.path.removeprefix(ROOT)
        fault = {}
        if self.command == "GET":
            archive.log.append(SimpleNamespace(path=path, time=time.time(), headers=self.headers))
            fault = archive.faults[path].pop(0) if archive.faults[path] else {}
        body = fault.get("body", archive.files.get(path, self.index(path)))
        status = fault.get("status", 404 if body is None else 200)
        body = body if status == 200 else b"<html><body>Sorry</body></html>"
        headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()}"'}
        unchanged = fault.get("careless") or self.headers["If-Range"] == headers["ETag"]
        if status == 200 and self.headers["Range"] and unchanged and not fault.get("no_ranges"):
            start = int(self.headers["Range"][6:-1]) + fault.get("shift", 0)
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            status, body = 206, body[start:]
        headers = headers | {"Content-Length": len(body)} | fault.get("headers", {})
        self.send_response(status)
        for name, value in headers.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: fault.get("cut")])
        archive.closing.wait(fault.get("stall", 0))
        self.close_connection = "cut" in fault or headers["Content-Length"] is None

    do_HEAD = do_GET

    def index(self, path):
        below = [name.removeprefix(path) for name in self.server.files if name.startswith(path)]
        if not below or not path.endswith("/"):
            return None
        names = sorted({"".join(name.partition("/")[:2]) for name in below})
        if self.server.style == "iis":
            links = [f'<br>1/2/2020 1:02 PM 512 <A HREF="{ROOT}{path}{n}">{n}</A>' for n in names]
            top = f'<pre><A HREF="{ROOT}">[To Parent Directory]</A>'
        else:
            links = [f'<tr><td><a href="{n}">{n[:20]}</a></td><td>66K</td></tr>' for n in names]
            top = f'<h1>Index of {path}</h1><a href="?C=N;O=D">Name</a><a href="{ROOT}">Up</a>'
        return f"<html><body>{top}{''.join(links)}</body></html>".encode()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def archive(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(server, "FIRST_PAUSE_SECONDS", 0.01)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as archive:
        archive.files, archive.faults, archive.log = {}, defaultdict(list), []
        archive.style, archive.closing = "apache", threading.Event()
        archive.url = f"http://127.0.0.1:{archive.server_port}{ROOT}"
        archive.requests = lambda path: [entry for entry in archive.log if entry.path == path]
        # A client that hangs up is no news.
        archive.handle_error = lambda *arguments: None
        threading.Thread(target=archive.serve_forever, args=[0.01], daemon=True).start()
        yield archive
        archive.closing.set()
        archive.shutdown()


@pytest.fixture
def fetch(archive, tmp_path, capsys):
    """Run `ionmill fetch`, always against the loopback server."""
    folder = tmp_path / "mes données"

    def fetch(*arguments, status=0):
        returned = main(["fetch", *arguments, "--url", archive.url, "--out", str(folder)])
        said = "".join(capsys.readouterr())
        assert returned == status, said
        return said

    def kept():
        files = {p.relative_to(folder).as_posix(): p for p in folder.glob("[!.]*/**/*")}
        return {name: path.read_bytes() for name, path in files.items() if path.is_file()}

    fetch.folder, fetch.kept = folder, kept
    return fetch
