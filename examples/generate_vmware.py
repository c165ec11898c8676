"""Write a made-up RVTools workbook, a week of history for it, and two host types. Needs openpyxl."""

import gzip
import importlib
import json
import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

FOLDER = Path(__file__).parent
HOSTS = 8
MHZ = 2400
SLOTS = 7 * 48
START = datetime(2026, 3, 2, tzinfo=UTC)
# Name, count, vCPUs, GiB of memory, the usual share of its CPU that it uses, the hour of its peak.
KINDS = [
    ("web", 20, 8, 16, 0.10, 14),
    ("app", 16, 16, 32, 0.08, 11),
    ("batch", 8, 16, 32, 0.15, 2),
    ("db", 4, 16, 128, 0.20, 13),
]
VMS = [(f"{kind[0]}{n + 1:02}", *kind[2:]) for kind in KINDS for n in range(kind[1])]


def write_workbook() -> None:
    book = importlib.import_module("openpyxl").Workbook()  # it ships no types
    info, hosts = book.active, book.create_sheet("vHost")
    info.title = "vInfo"
    rules = ["Cluster rule(s)", "Cluster rule name(s)"]
    info.append(["VM", "Powerstate", "CPUs", "Memory", "Cluster", "Host", "VM ID", *rules])
    for n, (name, vcpus, gib, _, _) in enumerate(VMS):
        rule = ["Anti Affinity", "databases"] if name in ("db01", "db02") else []
        host = f"esx{n % HOSTS + 1}"
        info.append([name, "poweredOn", vcpus, gib * 1024, "Prod", host, f"vm-{n + 1}", *rule])
    hosts.append(["Host", "Cluster", "Speed", "# CPU", "# Cores", "# Memory"])
    for n in range(HOSTS):
        hosts.append([f"esx{n + 1}", "Prod", MHZ, 2, 24, 384 * 1024])
    book.save(FOLDER / "rvtools.xlsx")


def write_history() -> None:
    """In the form of `govc metric.sample -json`."""
    chance = random.Random(1)
    times = [START + timedelta(minutes=30 * slot) for slot in range(SLOTS)]
    info = [{"timestamp": time.isoformat(), "interval": 1800} for time in times]
    samples = []
    for n, (_, vcpus, gib, share, peak) in enumerate(VMS):
        rhythm = (1 + 0.6 * math.cos((time.hour - peak) * math.tau / 24) for time in times)
        cpu = [round(vcpus * MHZ * share * r * chance.lognormvariate(0, 0.2), -1) for r in rhythm]
        memory = [round(gib * 2**20 * chance.uniform(0.4, 0.8))] * SLOTS
        counters = {"cpu.usagemhz.average": cpu, "mem.consumed.average": memory}
        value = [{"name": name, "instance": "", "value": own} for name, own in counters.items()]
        samples.append({"entity": {"value": f"vm-{n + 1}"}, "sampleInfo": info, "value": value})
    packed = gzip.compress(json.dumps({"sample": samples}).encode(), mtime=0)
    (FOLDER / "vmware-history.json.gz").write_bytes(packed)


if __name__ == "__main__":
    write_workbook()
    write_history()
    types = "type,sockets,cores,mhz,mem,price\nsmall,1,16,3000,512Gi,14000\nlarge,1,32,2800,768Gi,24000\n"
    (FOLDER / "vmware-types.csv").write_text(types)
