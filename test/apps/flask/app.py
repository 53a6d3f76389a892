import hashlib
import os
import urllib.request
from datetime import datetime

import requests
from flask import Flask, Response, render_template, request, session

from shop import database

app = Flask(__name__, template_folder="/.templates")
app.secret_key = os.environ["SECRET"]


@app.route("/notes", methods=["GET", "POST"])
def notes():
    with database.connect() as connection:
        connection.run("CREATE TABLE IF NOT EXISTS notes (name text, day date)")
        if request.method == "POST":
            day = datetime.strptime(request.form["day"], "%d %B %Y").date()
            connection.run("INSERT INTO notes VALUES (:name, :day)", name=request.form["name"], day=day)
        rows = connection.run("SELECT name, day FROM notes ORDER BY day")
    return render_template("notes.html", title="Notes", names=[f"{name} {day}" for name, day in rows])


@app.get("/visits")
def visits():
    session["count"] = session.get("count", 0) + 1
    return {"count": session["count"]}


@app.get("/paths/<name>")
def paths(name):
    return [name, request.args["q"], request.method, request.host, request.remote_addr]


@app.post("/digest")
def digest():
    return hashlib.sha256(request.get_data()).hexdigest()


@app.post("/upload")
def upload():
    return hashlib.sha256(request.files["file"].read()).hexdigest()


@app.get("/stream")
def stream():
    def parts():
        yield from ["x" * 100_000] * 10
        if request_fails:
            raise ValueError("in the middle")

    request_fails = "fail" in request.args
    return Response(parts())


@app.get("/outbound")
def outbound():
    url = request.args["url"]
    try:
        with urllib.request.urlopen(f"{url}/redirect/302") as response:
            followed = response.read().decode()
    except OSError as error:
        return str(error), 502
    return [followed, requests.post(f"{url}/echo", data="sent", timeout=5).text, len(requests.get(f"{url}/coded/gzip").text)]


@app.get("/fail")
def fail():
    import ssl

    return ssl.OPENSSL_VERSION
