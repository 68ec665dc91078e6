"""Several hosts on one machine: network namespaces on a bridge, with no way out of it.

Each namespace is held by a process and has no name, so nothing is left behind however a test ends.
"""

import subprocess
from pathlib import Path

from support.needs import AS_ROOT, UNSHARE, admin_path, require


class Network:
    def __init__(self, *hosts):
        require("network")
        self._holders = {}
        self._hold("switch", UNSHARE)
        self._run("switch", "ip link add bridge0 type bridge mcast_snooping 0 && ip link set bridge0 up")
        for number, host in enumerate(hosts, 1):
            pid = self._hold(host, [*self.on("switch"), "unshare"])
            self._run(
                "switch",
                f"ip link add port{number} type veth peer name eth0 netns {pid} && "
                f"ip link set port{number} master bridge0 up",
            )
            # With shared memory of its own, DDS cannot go round the network.
            self._run(
                host,
                f"mount -t tmpfs tmpfs /dev/shm && ip link set lo up && ip link set eth0 up && "
                f"ip address add {self.address(host)}/24 dev eth0 && ip route add 224.0.0.0/4 dev eth0",
            )

    def _hold(self, name, unshare):
        command = [*unshare, "--net", "--mount", "sh", "-c", "echo ready && exec cat"]
        holder = self._holders[name] = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert holder.stdout.readline() == b"ready\n"
        return holder.pid

    def address(self, host):
        return f"192.0.2.{list(self._holders).index(host)}"

    def on(self, host):
        """The words that run a command on `host`."""
        user = [] if AS_ROOT else ["--user", "--preserve-credentials"]
        enter = ["nsenter", f"--target={self._holders[host].pid}", *user, "--net", "--mount", f"--wd={Path.cwd()}"]
        return [*enter, "env", "ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", f"PATH={admin_path()}"]

    def _run(self, host, script, given=None):
        command = [*self.on(host), "sh", "-c", script]
        return subprocess.run(command, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout

    def drop(self, host, condition):
        """From now on `host` loses the arriving packets that meet an nftables condition. None loses none."""
        rules = "flush ruleset\n"
        if condition is not None:
            rules += f"""table inet faults {{
                chain in {{ type filter hook input priority 0; iifname eth0 {condition} counter drop; }}
            }}"""
        self._run(host, "nft -f -", rules)

    def dropped(self, host):
        """How many packets the last `drop` has cost `host`."""
        return int(self._run(host, "nft list ruleset").split("counter packets ")[1].split()[0])

    def plug(self, host, plugged):
        """Cut a host's cable at the switch, or mend it. The host sees nothing but silence."""
        port = f"port{list(self._holders).index(host)}"
        self._run("switch", f"ip link set {port} {'master bridge0' if plugged else 'nomaster'}")

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        for holder in self._holders.values():
            holder.communicate()
