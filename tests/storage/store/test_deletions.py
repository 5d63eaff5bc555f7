"""Deleting from stores that have no bulk requests, and from those that have nothing else."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from phyloweave.core.errors import OutsideError
from phyloweave.storage.store.backends import locate


def test_an_s3_store_without_bulk_deletion(s3):
    s3.put("no-bulk/a.txt", b"text")
    s3.fault = lambda method, *_: "501 Not Implemented" if method == "POST" else None
    locate("s3://lab/no-bulk").delete(["a.txt", "absent.txt"])
    assert not s3.keys("no-bulk/")


@pytest.fixture
def azure_statuses(monkeypatch):
    """Those that Azure's next batches give for their one deletion, inside a reply that succeeds."""
    statuses = []

    class Batches(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            part = f"Content-ID: 0\r\n\r\nHTTP/1.1 {statuses.pop(0)}\r\nServer: test\r\n\r\n"
            body = f"--b\r\nContent-Type: application/http\r\n{part}--b--\r\n".encode()
            self.send_response(202)
            self.send_header("Content-Type", "multipart/mixed; boundary=b")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Batches) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_NAME", "dummy")
        monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk=")
        yield statuses
        server.shutdown()


def test_an_error_inside_azures_reply_counts_as_any_other(azure_statuses):
    azure_statuses += ["503 Server Busy", "500 Timed Out", "202 Accepted", "403 Not Authorized"]
    locate("az://lab/out").delete(["a.txt"])
    assert len(azure_statuses) == 1
    with pytest.raises(OutsideError, match="access is denied"):
        locate("az://lab/out").delete(["a.txt"])
