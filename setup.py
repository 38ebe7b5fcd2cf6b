"""Builds the Python module for pip. Everything else is built by make."""
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

if (sys.platform != "linux" or sys.implementation.name != "cpython" or sys.maxsize < 2**32
        or not (3, 10) <= sys.version_info[:2] <= (3, 13)
        or sysconfig.get_config_var("Py_GIL_DISABLED")):
    sys.exit("tierd needs 64-bit CPython 3.10 to 3.13 with the GIL, on Linux; this is %s %s"
             % (sys.implementation.name, sys.version))

VERSION = re.search(r"^VERSION := (.*)", Path("Makefile").read_text(), re.MULTILINE).group(1)
LIBRARIES = {"protobuf-c": ("protobuf-c/protobuf-c.h", "libprotobuf-c-dev"),
             "nghttp2": ("nghttp2/nghttp2.h", "libnghttp2-dev")}


class BuildExtension(build_ext):
    def missing_packages(self):
        if not shutil.which(self.compiler.compiler_so[0]):
            yield "gcc"
            return
        if not shutil.which("protoc-c"):
            yield "protobuf-c-compiler"
        includes = ["-I" + directory for directory in self.include_dirs]
        for header, package in [("Python.h", "python3-dev"), *LIBRARIES.values()]:
            if subprocess.run([*self.compiler.compiler_so, *includes, "-E", "-"], text=True,
                              input="#include <%s>" % header, capture_output=True).returncode:
                yield package

    def build_extension(self, extension):
        missing = " ".join(self.missing_packages())
        if missing:
            sys.exit("tierd cannot be built without these packages (Debian's names): " + missing)
        generated = os.path.join(self.build_temp, "generated")
        os.makedirs(generated, exist_ok=True)
        self.spawn(["protoc-c", "-Iproto", "--c_out=" + generated,
                    *sorted(glob("proto/tierd/v1/*.proto"))])
        extension.sources += sorted(glob(generated + "/tierd/v1/*.c"))
        extension.include_dirs.append(generated)
        super().build_extension(extension)


class BuildPackages(build_py):
    def run(self):
        super().run()
        self.copy_file("shim/python/tierd.pth", self.build_lib)


def sources(pattern):
    return sorted(path for folder in ("shim/python/native", "client", "common")
                  for path in glob(folder + "/" + pattern))


setup(
    version=VERSION,
    ext_modules=[Extension(
        "tierd._native", sources("*.c"), depends=sources("*.h"), include_dirs=["."],
        define_macros=[("_GNU_SOURCE", "1"), ("TIER_API", ""), ("TIERD_VERSION", '"%s"' % VERSION)],
        extra_compile_args=["-std=gnu11", "-fvisibility=hidden", "-ffunction-sections"],
        extra_link_args=["-Wl,--gc-sections"], libraries=[*LIBRARIES, "m"])],
    cmdclass={"build_ext": BuildExtension, "build_py": BuildPackages},
    options={"build": {"build_base": "build/pip"}},
)
