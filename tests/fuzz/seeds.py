"""Valid inputs for each target to start from."""
import gzip
import lzma
import struct
import subprocess
from pathlib import Path

from google.protobuf import message_factory

from harness.raw_client import PREFACE, frame
from harness.stock_client import load_schema

POD = "0f3c1a52-7b1e-4c59-9d3a-6a2f8e4b7c10"
ANY_PID = 0x2a | 0x2a << 7 | 0x2a << 14 | 1 << 21


def config():
    text = ("[planner]\ninterval = 1s ; why\nmigration-rate = 64M/s\nfree-floor = 2%\n"
            "[zram]\nwriteback = on\ncold-after = 2h\nmax-daily-writes = 1G\n[planner]\n"
            "[tiers]\nfast = 0,2-3\nslow = 1\nslow-latency = 250ns\n[sources]\ntimer = off\n"
            "[class 'gold']\npriority = 9\ntiers = fast,slow\npolicy = mtp\n"
            "[rule x]\nunit = db\nclass = gold\nfast-max = 1.5GiB\n"
            "[kubernetes]\nburstable = gold\n")
    return [text.encode(), text.encode("utf-16"), text.replace("\n", "\r\n").encode("utf-8-sig")]


def words():
    return [word.encode() for word in (
        "pid=12", "comm=é", f"pod={POD}", "unit=a.slice", "cgroup=/sys/fs/cgroup/a//b/",
        "cgroup=sys//fs/cgroup/a", "1.5GiB", "30min", "3%", "fast-min=1k", "max-slowdown=3%",
        "tiers=fast,swap", "window=1s", "weight=0.5", "policy=pact:intensity=4,cooling=0.5")]


def procfs():
    return [*(Path("/proc", name).read_bytes()[:2000] for name in (
        "self/maps", "self/smaps", "self/stat", "self/status", "meminfo")),
        b"1000-3000 rw-p 0 0:0 0\n1000 bind:0-1 huge\nVmFlags: lo\n", b"0-3,7\n",
        b"SwapTotal: 9 kB\n/dev/zram0 partition 9 1\n",
        f"0::/kubepods/burstable/pod{POD}/c\n".encode(),
        f"1:name=systemd:/kubepods.slice/kubepods-pod{POD.replace('-', '_')}.slice\n".encode(),
        b"0::/system.slice/db.service/batch\n"]


def encoder():
    pool, files = load_schema()
    factory = message_factory.MessageFactory(pool)
    return files, lambda name, /, **fields: factory.GetPrototype(
        pool.FindMessageTypeByName(name.lstrip(".")))(**fields)


def http2_scan():
    call = frame(1, 0, 1, b"\x83") + frame(9, 4, 1, b"\x86") + frame(0, 1, 1, bytes(5))
    return [bytes([piece]) + PREFACE + frame(4, 0, 0) + call * 3 for piece in (0, 6, 200)]


def framing():
    def headers(*pairs):
        return b"".join(b"\0%c%s%c%s" % (len(k), k, len(v), v) for k, v in pairs)

    decision = encoder()[1]("tierd.v1.Decision", class_name="standard", window_ms=9,
                            placements=[{"start": 4096, "length": 4096, "tier": 2}])
    data = struct.pack(">BI", 0, decision.ByteSize()) + decision.SerializeToString()
    start = frame(4, 0, 0, b"") + frame(1, 4, 1, b"\x88")
    end = frame(1, 5, 1, headers((b"grpc-status", b"3"), (b"grpc-message", b"no%20%C3%A9")))
    return [start + frame(0, 0, 1, data * 2) + frame(0, 0, 1, data[:7]) + end, start + end,
            start + frame(3, 0, 1, struct.pack(">I", 11))]


def rpc():
    files, make = encoder()
    limits = {"fast_min_bytes": 1, "fast_max_bytes": 1 << 30, "max_slowdown": 0.1, "policy": "mtp"}
    values = {"class_name": "standard", "limits": limits, "page_size": 2, "page_token": "1",
              "name": "gold", "max_regions": 3, "since_unix_ms": 1,
              "qos_class": {"name": "gold", "weight": 2, "tiers": [1, 2], "limits": limits}}
    report = {"ranges": [{"start": 1 << 46, "length": 1 << 20, "temperature": 50}],
              "summary": {"heaps": [{"name": "h", "size_bytes": 1}], "types": [{"name": "t"}],
                          "warnings": ["w"], "page_utilisation": 0.5}}

    def seed(path, *messages):
        return path.encode() + b"\n" + b"".join(
            bytes([message.ByteSize()]) + message.SerializeToString() for message in messages)

    yield seed("/tierd.v1.Shim/Attach",
               make("tierd.v1.ShimMessage", registration={"runtime": "r", "slow_nodes": [1]}),
               make("tierd.v1.ShimMessage", report=report))
    for file in files:
        for service in file.service:
            for method in service.method:
                names = make(method.input_type).DESCRIPTOR.fields_by_name
                for selector in {"pid": ANY_PID}, {"comm": "sleep"}, {"cgroup": "/a"}, {"pod": POD}:
                    fields = {k: v for k, v in {**values, "selector": selector}.items()
                              if k in names}
                    yield seed(f"/{file.package}.{service.name}/{method.name}",
                               make(method.input_type, **fields))


def perf_records():
    def record(kind, *words):
        return struct.pack(f"<IHH{len(words)}Q", kind, 0, 8 + 8 * len(words), *words)

    ring = record(9, 1, 2, 3, 4096, 100, 0x11a68201042) + record(2, 1, 5) + record(5, 1, 2, 3)
    return [struct.pack("<QQHH4x", sample_type, 0, 126, len(ring) // 8) + ring
            for sample_type in (0xc00f, 0x41f)]


def perf_data():
    event = struct.pack("<IIQQQ32x", 1, 64, 2, 1, 0xc00f) + struct.pack("<QQ", 0, 0)
    samples = b"".join(struct.pack("<IHH6Q", 9, 0, 56, 1, 7, 10 ** 9 * n, 4096 * n, 300, 0x1042)
                       for n in (1, 2, 3))
    return struct.pack("<8s6Q48x", b"PERFILE2", 104, len(event), 104, len(event),
                       104 + len(event), len(samples)) + event + samples


def traces():
    misses = b"3 4096\n10 8192 12288\n"
    recording = (b"tierd-recording 1\nsource timer\nround 1 0.5\nresident 0x1000 0x9000\n"
                 b"0x1000 250.5\nlost 3\n0x2000 90\nend 2\n")
    return [misses, recording, perf_data(), gzip.compress(recording, mtime=0),
            lzma.compress(misses, preset=0) * 2,
            subprocess.check_output(["zstd", "--no-check"], input=perf_data())]
