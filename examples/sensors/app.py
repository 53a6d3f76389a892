import json
import math
from statistics import fmean, pstdev
from urllib.parse import unquote

from wit_world.imports import keyvalue, queues

WINDOW = 10
# A reading is an outlier if it lies this many standard deviations from the mean of a full window.
DEVIATIONS = 4
LEAST_DEVIATION = 0.1


def load(key, otherwise):
    stored = keyvalue.open("sensors").get(key)
    return json.loads(stored) if stored else otherwise


def save(key, value):
    keyvalue.open("sensors").set(key, json.dumps(value).encode())


def take_reading(sensor, message_id, body):
    try:
        value = float(body)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        # Another attempt would not help, and would hold up the readings behind it.
        print(f"{sensor} sent {body[:50]!r}, which is no number")
        return
    state = load(f"window/{sensor}", {"values": [], "last": None})
    # A message can come twice.
    if state["last"] == message_id:
        return
    values = state["values"]
    if len(values) == WINDOW and abs(value - fmean(values)) > DEVIATIONS * max(pstdev(values), LEAST_DEVIATION):
        alert = json.dumps({"sensor": sensor, "value": value, "average": fmean(values)})
        queues.send("alerts", queues.Message(alert.encode(), "application/json", message_id, None))
    save(f"window/{sensor}", {"values": [*values, value][-WINDOW:], "last": message_id})


def take_alert(alert):
    # This is the place to call a pager. If that fails, the alert is tried again.
    print(f"alert: {alert['sensor']} reads {alert['value']}, but its average is {alert['average']:.1f}")
    save(f"alert/{alert['sensor']}", alert)


def app(environ, start_response):
    if environ.get("HTTP_MAKI_TRIGGER") == "queue":
        body = environ["wsgi.input"].read()
        if environ["HTTP_CE_SOURCE"] == "/queue/alerts":
            take_alert(json.loads(body))
        else:
            take_reading(unquote(environ.get("HTTP_CE_SUBJECT", "unnamed")), environ["HTTP_CE_ID"], body)
        start_response("204 No Content", [])
        return []
    sensor = environ["PATH_INFO"].encode("latin-1").decode(errors="replace").removeprefix("/sensors/")
    values = load(f"window/{sensor}", {"values": []})["values"]
    start_response("200 OK" if values else "404 Not Found", [("content-type", "application/json")])
    return [json.dumps({"average": fmean(values) if values else None, "alert": load(f"alert/{sensor}", None)}).encode()]
