"""The module's build backend (PEP 517).

It needs only the standard library, so that pip works on machines that reach no package index.
"""
from __future__ import annotations

import base64
import hashlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

PACKAGE = Path("shim/python")
C_FOLDERS = [PACKAGE / "native", Path("client"), Path("common"), Path("proto")]
HEADERS = {"Python.h": "python3-dev", "protobuf-c/protobuf-c.h": "libprotobuf-c-dev",
           "nghttp2/nghttp2.h": "libnghttp2-dev"}
METADATA = """\
Metadata-Version: 2.1
Name: tierd
Version: {}
Summary: Memory tiering for CPython: finds a program's hot pages and reports them to tierd
License: Apache-2.0
Requires-Python: >=3.10,<3.15
Classifier: Operating System :: POSIX :: Linux
Classifier: Programming Language :: Python :: Implementation :: CPython
Classifier: Typing :: Typed
"""


def version() -> str:
    return str(re.findall(r"^VERSION := (.*)", Path("Makefile").read_text(), re.MULTILINE)[0])


def words_of(variable: str, default: str = "") -> list[str]:
    return shlex.split(os.environ.get(variable, default))


def compiler() -> list[str]:
    return [*words_of("CC", "cc"), "-I" + sysconfig.get_path("include"), *words_of("CPPFLAGS")]


def missing_packages() -> Iterator[str]:
    if not shutil.which("protoc-c"):
        yield "protobuf-c-compiler"
    if not shutil.which(compiler()[0]):
        yield "gcc"
        return
    for header, package in HEADERS.items():
        if subprocess.run([*compiler(), "-E", "-"], input=f"#include <{header}>", text=True,
                          capture_output=True).returncode:
            yield package


def check_machine() -> None:
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit("tierd does not support free-threaded Python; use a build that has the GIL")
    if (sys.platform != "linux" or sys.implementation.name != "cpython" or sys.maxsize < 2**32
            or not (3, 10) <= sys.version_info[:2] <= (3, 14)):
        sys.exit("tierd needs 64-bit CPython 3.10 to 3.14 with the GIL, on Linux; "
                 f"this is {sys.implementation.name} {sys.version}")
    missing = " ".join(missing_packages())
    if missing:
        sys.exit(f"tierd cannot be built without these packages (Debian's names): {missing}")


def build_extension(work: Path) -> bytes:
    subprocess.run(["protoc-c", "-Iproto", f"--c_out={work}", *Path("proto").rglob("*.proto")],
                   check=True)
    sources = sorted(path for folder in [*C_FOLDERS, work] for path in folder.rglob("*.c"))
    objects = [work / f"{number}.o" for number in range(len(sources))]
    flags = ["-std=gnu11", "-D_GNU_SOURCE", "-DNDEBUG", "-DTIER_API=", "-I.", f"-I{work}",
             f'-DTIERD_VERSION="{version()}"', "-fPIC", "-fvisibility=hidden",
             "-ffunction-sections", "-O2", *words_of("CFLAGS")]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda source, target: subprocess.run(
            [*compiler(), *flags, "-c", "-o", target, source], check=True), sources, objects))
    subprocess.run([*compiler(), "-shared", "-pthread", "-Wl,--gc-sections", *words_of("LDFLAGS"),
                    "-o", work / "module", *objects, "-lprotobuf-c", "-lnghttp2", "-lm"],
                   check=True)
    return (work / "module").read_bytes()


def python_files() -> list[Path]:
    patterns = "tierd.pth", "tierd/*.py*", "tierd/*/*.py", "MTP/*.py", "*/py.typed"
    return sorted(path for pattern in patterns for path in PACKAGE.glob(pattern))


def record_line(name: str, data: bytes) -> str:
    digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
    return f"{name},sha256={digest},{len(data)}\n"


def build_wheel(wheel_directory: str, config_settings: object = None,
                metadata_directory: object = None) -> str:
    check_machine()
    python = "cp%d%d" % sys.version_info[:2]
    tag = f"{python}-{python}{sys.abiflags}-{sysconfig.get_platform().replace('-', '_')}"
    name, info = f"tierd-{version()}-{tag}.whl", f"tierd-{version()}.dist-info"
    files = {str(path.relative_to(PACKAGE)): path.read_bytes() for path in python_files()}
    with tempfile.TemporaryDirectory() as work:
        extension = build_extension(Path(work))
    files["tierd/_native" + sysconfig.get_config_var("EXT_SUFFIX")] = extension
    files[f"{info}/LICENSE"] = Path("LICENSE").read_bytes()
    files[f"{info}/METADATA"] = METADATA.format(version()).encode()
    files[f"{info}/WHEEL"] = (
        f"Wheel-Version: 1.0\nGenerator: tierd\nRoot-Is-Purelib: false\nTag: {tag}\n".encode())
    record = "".join(record_line(*entry) for entry in files.items()) + f"{info}/RECORD,,\n"
    with zipfile.ZipFile(Path(wheel_directory, name), "w", zipfile.ZIP_DEFLATED) as wheel:
        for path, data in {**files, f"{info}/RECORD": record.encode()}.items():
            wheel.writestr(path, data)
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    root, metadata = f"tierd-{version()}", METADATA.format(version()).encode()
    paths = [*C_FOLDERS, *python_files(), PACKAGE / "packaging/tierd_backend.py",
             *map(Path, ["pyproject.toml", "Makefile", "LICENSE"])]
    with tarfile.open(Path(sdist_directory, f"{root}.tar.gz"), "w:gz") as archive:
        for path in paths:
            archive.add(path, f"{root}/{path}")
        entry = tarfile.TarInfo(f"{root}/PKG-INFO")
        entry.size = len(metadata)
        archive.addfile(entry, io.BytesIO(metadata))
    return f"{root}.tar.gz"
