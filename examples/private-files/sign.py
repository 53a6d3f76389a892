import hashlib
import hmac
import os
import sys
import time
from urllib.parse import quote


def signature(key: str, name: str, expires: str) -> str:
    return hmac.new(key.encode(), f"{expires}:{name}".encode(), hashlib.sha256).hexdigest()


if __name__ == "__main__":
    name, seconds = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 3600
    expires = str(int(time.time()) + seconds)
    print(f"/files/{quote(name)}?token={expires}.{signature(os.environ['SIGNING_KEY'], name, expires)}")
