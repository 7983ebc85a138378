"""The container's health check: exits with 0 while the service is ready, and otherwise prints why not."""

import http.client
import os
import ssl
import sys


def main() -> int:
    port = int(os.environ["TRIPWATCH_LISTEN"].rpartition(":")[2])
    connection = http.client.HTTPConnection("localhost", port, timeout=8)
    if os.environ.get("TRIPWATCH_TLS_CERT"):
        # A site's own certificate need not name localhost, and nothing secret is sent.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection("localhost", port, timeout=8, context=context)
    try:
        connection.request("GET", "/readyz")
        answer = connection.getresponse()
        print(answer.read().decode())
    except (OSError, http.client.HTTPException) as error:
        print(f"no answer on port {port}: {error}")
        return 1
    return int(answer.status != 200)


if __name__ == "__main__":
    sys.exit(main())
