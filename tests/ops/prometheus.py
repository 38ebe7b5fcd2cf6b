"""Prometheus's own programs, which install-deps unpacks without installing their service."""
import contextlib
import json
import re
import shutil
import subprocess
import urllib.parse

from harness import ROOT, UNPACKED, wait_for
from ops.support import http_get, output_of

ALERTS = ROOT / "deploy/prometheus/alerts.yaml"


def program(name):
    return shutil.which(name) or UNPACKED / "usr/bin" / name


def promtool(*arguments, **options):
    return output_of(program("promtool"), *arguments, **options)


@contextlib.contextmanager
def scraping(directory, port):
    """Yields a function that answers a PromQL query about the tierd on that port."""
    config, log = directory / "prometheus.yaml", directory / "prometheus.log"
    config.write_text(json.dumps({
        "global": {"scrape_interval": "1s"}, "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "tierd",
                            "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}]}))
    with log.open("w") as output, subprocess.Popen(
            [program("prometheus"), f"--config.file={config}", "--web.listen-address=127.0.0.1:0",
             f"--storage.tsdb.path={directory / 'data'}"], stderr=output) as process:
        try:
            wait_for(lambda: "ready to receive" in log.read_text(), "Prometheus to start", 90)
            own = re.search(r'Listening on" address=127.0.0.1:(\d+)', log.read_text())[1]
            yield lambda query: json.loads(http_get(
                own, "/api/v1/query?query=" + urllib.parse.quote(query)))["data"]["result"]
        finally:
            process.kill()
