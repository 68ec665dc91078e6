"""ROS domains that no other test on this machine is using."""

import os
import socket

# People choose low numbers, and above 101 the ports of a domain run into those that Linux hands out.
DOMAINS = range(21, 102)
# The last port of each domain's block of 250, which DDS would need only for a 120th process.
LAST_PORT = {domain: 7400 + 250 * domain + 249 for domain in DOMAINS}

_claims = []


def claim_domain():
    """A domain that is this process's until it ends.

    The claim is a bound port, because the system gives that back however the process ends. The search starts at a
    different place each time, away from nodes that a killed run has left behind.
    """
    for turn in range(len(DOMAINS)):
        domain = DOMAINS[(os.getpid() + turn) % len(DOMAINS)]
        claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", LAST_PORT[domain]))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    raise RuntimeError(f"Other tests hold every ROS domain from {DOMAINS[0]} to {DOMAINS[-1]}.")
