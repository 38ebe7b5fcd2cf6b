"""`make install` and the Debian packages, from the existing build. Nothing is really installed."""
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import BUILD, ROOT, TIERCTL, TIERD, Server
from ops.interface import commands, help_text
from ops.support import assert_lintian_passes, make, output_of, unless_sanitised

pytestmark = unless_sanitised


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Staged, and then moved to where it was meant for, as a packager would."""
    directory = tmp_path_factory.mktemp("install")
    make("install", f"DESTDIR={directory}/stage", f"PREFIX={directory}/prefix")
    return Path(f"{directory}/stage{directory}/prefix").rename(directory / "prefix")


def test_a_program_builds_by_pkg_config_alone(prefix, server):
    env = {**server.env, "PKG_CONFIG_PATH": prefix / "lib/pkgconfig",
           "LD_LIBRARY_PATH": prefix / "lib"}
    flags = output_of("pkg-config", "--cflags", "--libs", "tier", "tierobj", env=env).split()
    output_of("cc", "-Wall", "-Werror", ROOT / "tests/ops/user.c", "-o", prefix / "user", *flags)
    assert output_of(prefix / "user", env=env) == "background\n"


@pytest.mark.parametrize("name, pattern", [("libtier", r"tier_\w+@@TIER_1|TIER_1"),
                                           ("libtierobj", r"tobj_\w+@@TIEROBJ_1|TIEROBJ_1")])
def test_libraries_export_only_what_their_headers_declare(prefix, name, pattern):
    library = prefix / "lib" / f"{name}.so"
    declared = "".join(path.read_text() for path in (prefix / "include").rglob("*.h"))
    assert re.search(rf"SONAME +{name}\.so\.1\n", output_of("objdump", "-p", library))
    for symbol in output_of("nm", "-D", "--defined-only", "-j", library).split():
        assert re.fullmatch(pattern, symbol)
        assert "@" not in symbol or re.search(rf"\b{symbol.split('@')[0]}\b", declared), symbol


def manual_page(prefix, name):
    result = subprocess.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=999n",
                             prefix / "share/man" / f"man{name[-1]}" / name],
                            capture_output=True, text=True, check=True)
    assert not result.stderr
    return result.stdout


def test_manual_pages_name_every_flag(prefix):
    pages = {"tierd.8": output_of(TIERD, "--help"), "tierctl.1": help_text(),
             "tierobj-cc.1": output_of(BUILD / "bin/tierobj-cc", "--tobj-help"),
             **{f"tierctl-{command}.1": help_text(command) for command in commands()}}
    for name, text in pages.items():
        page = manual_page(prefix, name)
        assert not [flag for flag in re.findall(r"--[a-z-]+", text) if flag not in page], name


def offered(config):
    """What the server offers to choose from when it refuses a configuration."""
    refusal = subprocess.run((kept := Server(config)).command, capture_output=True, text=True)
    assert not kept.state.exists()
    return refusal.stderr.strip().split("choose from: ")[1].split(", ")


def test_the_manual_names_every_setting(prefix):
    page = manual_page(prefix, "tierd.conf.5")
    for section in offered("[zzzzzzzz]\nzzzzzzzz = 1"):
        assert f"[{section}]" in page
        if " " not in section:
            assert not [key for key in offered(f"[{section}]\nzzzzzzzz = 1") if key not in page]


def test_the_sample_configuration_works_uncommented(prefix):
    with Server(re.sub(r"(?m)^#(?=\S)", "", (prefix / "share/tierd/tierd.conf").read_text())
                .replace("9478", "0")) as server:
        assert server.json("get-qos")["assignments"]


@pytest.mark.parametrize("line, expected", [
    ("hist", "history"), ("help to", "top"), ("history --si", "--since"),
    ("status u", "unit= user="),
    ("set-qos pid=1 go", "gold"), ("run standard fast-m", "fast-max= fast-min="),
    ("define-class x dr", "drop-cache="), ("define-class x drop-cache=a", "auto")])
def test_completion(prefix, server, line, expected):
    server.ctl("define-class", "gold")
    script = f'. "$0"; COMP_POINT=${{#COMP_LINE}}; _tierctl {TIERCTL}; echo "${{COMPREPLY[*]}}"'
    assert output_of("bash", "-c", script, prefix / "share/bash-completion/completions/tierctl",
                     env={**server.env, "COMP_LINE": f"tierctl {line}"}) == expected + "\n"


def test_the_unit_the_daemon_set_and_the_manual_agree(prefix):
    unit = (prefix / "lib/systemd/system/tierd.service").read_text()
    *_, daemon_set = yaml.safe_load_all((ROOT / "deploy/kubernetes/tierd.yaml").read_text())
    [container] = daemon_set["spec"]["template"]["spec"]["containers"]
    assert f"ExecStart={prefix}/bin/tierd\n" in unit
    assert container["image"] == output_of(TIERD, "--version").strip().replace(" ", ":")
    for text in unit, manual_page(prefix, "tierd.8"):
        assert set(re.findall(r"CAP_(\w+)", text)) == set(
            container["securityContext"]["capabilities"]["add"])


def test_the_packages_pass_lintian():
    shutil.rmtree(directory := BUILD / "deb-test", ignore_errors=True)
    output_of(ROOT / "deploy/build-deb", output_of(TIERD, "--version").split()[1],
              os.path.relpath(directory, ROOT), 1,
              env={**os.environ, "TIERD_DEB_OBJECTS": BUILD, "DEB_BUILD_OPTIONS": "noautodbgsym"})
    assert_lintian_passes(directory)
