import os


# Any WSGI or ASGI application may stand here, such as: app = Flask(__name__)
# Install what it needs with: pip install --target packages flask
def app(environ, start_response):
    start_response("200 OK", [("content-type", "text/plain; charset=utf-8")])
    return [f"Hello from {os.environ['MAKI_NODE_NAME']}. You asked for {environ['PATH_INFO']}.\n".encode()]
