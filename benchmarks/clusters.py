"""Times the imports of large clusters, on made-up data.

kubernetes  a dump of 5,000 nodes and 150,000 pods, beside Python's json.load, and its consolidation
proxmox     an hourly update of 2,000 guests from a mock, with a short and a long history kept
"""

import json
import random
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from harness import heading, measured, parser, row

Json = dict[str, Any]

NODES, PODS, REPLICAS, DAEMONS = 5_000, 150_000, 20, 3
HOSTNAME, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
GUESTS, HOSTS = 2_000, 40
LOAD_JSON = "import json, sys; json.load(open(sys.argv[1]))"


def node(number: int) -> Json:
    name, is_special = f"node-{number}", number % 50 == 0
    labels = {HOSTNAME: name, ZONE: f"zone-{number % 3}", "pool": f"pool-{number % 10}"}
    return {
        "kind": "Node",
        "metadata": {"name": name, "labels": labels},
        "spec": {"taints": [{"key": "gpu", "effect": "NoSchedule"}] if is_special else []},
        "status": {"allocatable": {"cpu": "16", "memory": "64Gi", "pods": "110"}},
    }


def pod(app: str, number: int, owner: str, host: int, spec: Json) -> Json:
    container = {
        "name": "app",
        "image": f"registry.example.com/{app}:1.2.3",
        "env": [{"name": f"SETTING_{at}", "value": "x" * 30} for at in range(8)],
        "resources": {"requests": spec["requests"]},
    }
    kinds = ["Initialized", "Ready", "ContainersReady", "PodScheduled"]
    return {
        "kind": "Pod",
        "metadata": {
            "name": f"{app}-7d9f8b6c5d-{number}",
            "namespace": app[-2:].replace("-", "n"),
            "labels": {"app": app, "pod-template-hash": "7d9f8b6c5d"},
            "ownerReferences": [{"kind": owner, "name": f"{app}-7d9f8b6c5d", "controller": True}],
        },
        "spec": {"nodeName": f"node-{host}", "containers": [container], **spec["rules"]},
        "status": {
            "phase": "Running",
            "conditions": [{"type": k, "status": "True"} for k in kinds],
        },
    }


def rules(number: int, app: str, pool: int) -> Json:
    """A tenth of the workloads each have a node selector, anti-affinity or a zone spread."""
    selector = {"labelSelector": {"matchLabels": {"app": app}}}
    apart = {
        "requiredDuringSchedulingIgnoredDuringExecution": [{**selector, "topologyKey": HOSTNAME}]
    }
    spread = {**selector, "topologyKey": ZONE, "maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}
    kinds: list[Json] = [
        {"nodeSelector": {"pool": f"pool-{pool}"}},
        {"affinity": {"podAntiAffinity": apart}},
        {"topologySpreadConstraints": [spread]},
    ]
    return kinds[number % 10] if number % 10 < len(kinds) else {}


def objects() -> Iterator[Json]:
    dice = random.Random(1)
    yield from map(node, range(NODES))
    for daemon in range(DAEMONS):
        spec: Json = {"requests": {"cpu": "100m", "memory": "128Mi"}, "rules": {}}
        yield from (pod(f"agent-{daemon}", at, "DaemonSet", at, spec) for at in range(NODES))
    for number in range((PODS - DAEMONS * NODES) // REPLICAS):
        app, first = f"app-{number}", dice.randrange(NODES - 10 * REPLICAS)
        requests = {"cpu": f"{dice.choice([100, 250, 500])}m", "memory": f"{dice.choice([1, 2])}G"}
        spec = {"requests": requests, "rules": rules(number, app, first % 10)}
        yield from (pod(app, at, "ReplicaSet", first + 10 * at, spec) for at in range(REPLICAS))


def kubernetes(binary: Path, folder: Path) -> None:
    heading("dump", "size", "import", "memory", "json.load", "consolidating", "nodes offered")
    for form, indent in [("as kubectl indents it", 4), ("compact", None)]:
        dump, cluster = folder / "dump.json", folder / f"cluster-{indent}"
        with dump.open("w") as out:
            out.write('{"apiVersion": "v1", "items": [')
            for at, item in enumerate(objects()):
                out.write((",\n" if at else "") + json.dumps(item, indent=indent))
            out.write('], "kind": "List"}')
        ours = measured(binary, "import", "kubernetes", dump, "-o", cluster)
        python = measured(sys.executable, "-c", LOAD_JSON, dump)
        flags = ["--consolidate", "--risk=1%", "--format=json"]
        plan = measured(binary, "rebalance", "--cluster", cluster, *flags)
        row(
            form,
            f"{dump.stat().st_size / 1e6:.0f} MB",
            f"{ours.seconds:.1f} s",
            f"{ours.megabytes:.0f} MB",
            f"{python.seconds:.1f} s",
            f"{plan.seconds:.1f} s",
            len(plan.json()["emptied"]),
        )


class Proxmox(BaseHTTPRequestHandler):
    """A cluster of version 9 whose guests all have the same load."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    now = 0
    asked: list[str]
    archives: dict[str, bytes]

    @classmethod
    def set_clock(cls, now: int) -> None:
        cls.now, cls.asked, cls.archives = now, [], {}
        for name, rows, step in [("hour", 60, 60), ("day", 1440, 60), ("month", 1440, 1800)]:
            times = [(now // step - back) * step for back in reversed(range(rows))]
            data = [{"time": t, "cpu": t % 977 / 977, "maxcpu": 4, "mem": 2**30} for t in times]
            cls.archives[name] = json.dumps({"data": data}).encode()

    def do_GET(self) -> None:
        url, data = urlsplit(self.path), list[Json]()
        if url.path.endswith("/cluster/resources"):
            size = {"maxcpu": 4, "maxmem": 2**32}
            data += [
                {"id": f"node/n{at}", "type": "node", "maxcpu": 64, "maxmem": 2**39}
                for at in range(HOSTS)
            ]
            data += [
                {"id": f"qemu/{100 + at}", "type": "qemu", "node": f"n{at % HOSTS}", **size}
                for at in range(GUESTS)
            ]
        body = json.dumps({"data": {} if url.path.endswith("/config") else data}).encode()
        if url.path.endswith("/rrddata"):
            self.asked.append(timeframe := parse_qs(url.query)["timeframe"][0])
            body = self.archives[timeframe]
        self.send_response(200 if data or url.path.endswith(("/config", "/rrddata")) else 501)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


def proxmox(binary: Path, folder: Path) -> None:
    heading("history kept", "update", "history requests", "reading the folder")
    (folder / "token").write_text("a@pve!b=secret")
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxmox) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        for keep in ["1d", "30d"]:
            words = [
                "import",
                "proxmox",
                url,
                "--token-file",
                folder / "token",
                "-o",
                folder / keep,
            ]
            Proxmox.set_clock(int(time.time()) - 3000)
            measured(binary, *words, "--keep", keep)
            Proxmox.set_clock(int(time.time()))
            update, reading = (
                measured(binary, *words),
                measured(binary, "fit", "--cluster", folder / keep),
            )
            row(keep, f"{update.seconds:.2f} s", len(Proxmox.asked), f"{reading.seconds:.2f} s")
        server.shutdown()


def main() -> None:
    parts = {"kubernetes": kubernetes, "proxmox": proxmox}
    arguments = parser(__doc__, parts).parse_args()
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](arguments.binary.resolve(), Path(folder))


if __name__ == "__main__":
    main()
