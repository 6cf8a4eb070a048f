"""Where the calculator listens, and whom it answers."""

import socket
import threading
from contextlib import closing
from http.client import HTTPConnection

import pytest

from microsim import InputError
from microsim.pages.app import serve


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.parametrize(
    "host", ["127.0.0.1", "localhost", pytest.param("::1", marks=pytest.mark.skipif(not has_ipv6(), reason="no IPv6"))]
)
def test_on_loopback_it_answers_to_loopback_names_alone(clinic, host):
    def status(**headers):
        with closing(HTTPConnection(host, server.port)) as connection:
            connection.request("GET", "/", headers=headers)
            return connection.getresponse().status

    server = serve(clinic, host, 0)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        assert status() == 200
        assert {status(Host=name) for name in ("[::1]", "[::1]:8050", "localhost:8050", "127.0.0.1")} == {200}
        assert {status(Host=name) for name in ("elsewhere.example", "localhost.example:80", "[2001:db8::1]")} == {400}
    finally:
        server.shutdown()


def test_a_port_that_cannot_be_had_gets_one_message(clinic, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=r"in use\. Choose.*--port"):
        serve(clinic, "127.0.0.1", taken.getsockname()[1])
    with pytest.raises(InputError, match="from 0 to 65535"):
        serve(clinic, "127.0.0.1", 70_000)
    assert not capsys.readouterr().err
