"""An OpenID Connect provider on loopback. It can be made to sign a token that is wrong."""

import re
import threading

import httpx2
import oidc_provider_mock
from werkzeug.serving import make_server


def _without_its_style(response):
    """Its pages would fetch that from the internet."""
    response.set_data(re.sub(rb"<link[^>]*>", b"", response.get_data()))
    return response


class Provider:
    def __init__(self):
        app = oidc_provider_mock.app(require_nonce=True)
        app.after_request(_without_its_style)
        self.server = make_server("127.0.0.1", 0, app, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        self.settings = {"oidc_url": self.url, "oidc_client_id": "remnant", "oidc_client_secret": "made-up-secret"}
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()

    def knows(self, subject, **claims):
        """The claims go into the ID token as they are, in place of the provider's own."""
        httpx2.put(f"{self.url}/users/{subject}", json=claims, trust_env=False).raise_for_status()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()
