import http.client
import signal

import pytest

from support.browser import port_of, start_dashboard
from support.processes import Processes, wait_until
from tank_control.dashboard.access import Access

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}  # fmt: skip


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("server")) as processes:
        _, address = start_dashboard(processes, "--allow-host", "bench.lab")
        yield processes, int(address.rpartition(":")[2])


def status(port, path, headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({}, True),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, True),
        ({"Host": "Bench.lab"}, True),
        ({"Host": "other.example"}, False),
        ({"Host": "localhost.other.example"}, False),
        ({"Host": "other.example@localhost"}, False),
        ({"Host": "["}, False),
        ({"Origin": "http://other.example"}, False),
        ({"Origin": "http://127.0.0.1:1"}, False),
        ({"Origin": "null"}, False),
    ],
)
def test_a_foreign_host_or_origin_is_refused_on_the_page_and_on_the_websocket(served, headers, allowed):
    _, port = served
    answers = status(port, "/", headers), status(port, SOCKET, headers | UPGRADE)
    assert answers == ((200, 101) if allowed else (403, 403))


def test_a_wrong_token_is_refused(served):
    assert status(served[1], "/?token=guess", {}) == 403


def test_a_busy_port_is_named(served):
    processes, port = served
    second = processes.tankctl("dashboard", "--port", port)
    assert second.finish() == 1 and f"port {port}: Address already in use" in second.output()


def test_with_no_port_given_each_dashboard_takes_a_free_one(served):
    servers = [served[0].tankctl("dashboard") for _ in range(2)]
    first, second = sorted((port_of(server), server.output()) for server in servers)
    assert 8080 <= first[0] < second[0] and "(port 8080 is taken)" in second[1]
    assert status(second[0], "/", {}) == 200


def test_ctrl_c_again_and_again_ends_it_quietly(served):
    server, address = start_dashboard(served[0])
    assert status(int(address.rpartition(":")[2]), "/", {}) == 200
    wait_until(lambda: server.send_signal(signal.SIGINT) or server.poll() is not None, "its end")
    assert server.returncode == 0 and "Traceback" not in server.output()


def test_only_off_loopback_does_a_change_need_the_token():
    assert Access("127.0.0.1", 1).may_change({}) and Access("::1", 1).may_change({})
    access = Access("0.0.0.0", 1)
    verdicts = [access.may_change({access.cookie: text}) for text in ("", "guëss", access.token)]
    assert verdicts == [False, False, True] and not access.may_change({})
