import os

import pg8000.native

PORT = int(os.environ["DATABASE_PORT"])


def connect():
    return pg8000.native.Connection("maki", password="for tests only", host="localhost", port=PORT, database="postgres", ssl_context=False)
