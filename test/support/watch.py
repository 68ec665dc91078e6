"""A program that prints a rig's measurements as lines of JSON, for a test that is outside the rig's network."""

import json
import sys

from support.probe import Probe

if __name__ == "__main__":
    with Probe(sys.argv[1], topics=["measurement"]) as probe:
        while True:
            probe.until(lambda: probe.seen["measurement"], timeout=3600)
            sample = probe.seen["measurement"].pop(0)
            fields = {
                "step": sample.step,
                "safety": sample.safety,
                "values": [*sample.values],
                "applied": [*sample.applied],
            }
            print(json.dumps(fields), flush=True)
