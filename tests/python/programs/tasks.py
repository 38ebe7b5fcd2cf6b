"""A Celery application with no broker but its own memory. Its task prints what its child found."""
import os

import celery
from celery import signals

import tierd
from python.programs.common import until

app = celery.Celery(broker="memory://")
tierd.start(sample_interval=20)


@app.task
def report():
    until(lambda: tierd.stats()["windows"] and tierd.stats()["registered"])
    os.write(1, b"sampled %d\n" % os.getpid())


@signals.worker_ready.connect
def ask_for_a_report(**_):
    report.delay()
