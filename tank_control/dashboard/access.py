"""Who may see the page, and who may change a rig through it."""

import ipaddress
import secrets
import socket
from collections.abc import Iterable, Mapping
from urllib.parse import urlsplit

from starlette.datastructures import URL, Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Nothing is loaded from elsewhere, and no other site may frame the page's buttons. Vue needs inline code and eval.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


class Access:
    """The rules for a server that listens on `address`. Off loopback, a change needs the `token`."""

    def __init__(self, address: str, port: int, names: Iterable[str] = ()) -> None:
        self._names = {"localhost", "127.0.0.1", "::1", *(name.lower() for name in names)}
        self.token: str | None = None
        self.cookie = f"tank_control_{port}"  # cookies do not tell ports apart
        if not ipaddress.ip_address(address).is_loopback:
            self.token = secrets.token_urlsafe(16)
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}

    def is_token(self, text: str) -> bool:
        """Whether `text` is the token."""
        return self.token is not None and secrets.compare_digest(text.encode(errors="replace"), self.token.encode())

    def may_change(self, cookies: Mapping[str, str]) -> bool:
        """Whether the browser that sent these may change a rig."""
        return self.token is None or self.is_token(cookies.get(self.cookie, ""))

    def refusal(self, headers: Headers, reached_at: str) -> str:
        """Why a request is foreign, or "". Another site, or a name rebound to this machine, must not drive pumps."""
        host = headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname
        except ValueError:
            name = None
        if "@" in host or name not in {*self._names, reached_at}:
            return "The Host header does not name this server. If it should, start it with --allow-host NAME."
        if headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            return "The request comes from another site's page."
        return ""


class Gate:
    """Applies `access` in front of a whole application, its websocket too."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        refusal = self._access.refusal(Headers(scope=scope), scope["server"][0])
        token = QueryParams(scope["query_string"]).get("token") if scope["type"] == "http" else None

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
                if token is not None:  # a wrong one: the page is served all the same, and says so
                    message["status"] = 403
            await send(message)

        if refusal and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        elif refusal:
            await PlainTextResponse(refusal, 403)(scope, receive, send)
        elif token is not None and self._access.is_token(token):
            await self._log_in(token, URL(scope=scope))(scope, receive, send)
        else:
            await self.app(scope, receive, send_with_policy)

    def _log_in(self, token: str, url: URL) -> Response:
        """Move the token from the address, which others can see, into a cookie."""
        response = RedirectResponse(url.remove_query_params("token"), 303)
        response.set_cookie(self._access.cookie, token, httponly=True, samesite="lax")
        return response
