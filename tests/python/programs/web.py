"""A WSGI application for gunicorn --preload, so that it starts before the workers are forked."""
import json
import os

import tierd

tierd.start(sample_interval=20, qos="background")


def application(_, start_response):
    start_response("200 OK", [])
    return [json.dumps({"pid": os.getpid(), **tierd.stats()}).encode()]
