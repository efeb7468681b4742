"""Who may read the page and the API. Beyond loopback it takes the token, which a browser gives once."""

import hashlib
from html import escape
from urllib.parse import parse_qs

from aiohttp import web

from streams.config.settings import Web
from streams.views import assets
from streams.web.guards import Refusal, authorise, is_same, token_help

#: A browser stays signed in for this many seconds, or until the token changes.
_SIGNED_IN_FOR = 30 * 86400
_NO_TOKEN = "beyond loopback, reading needs a token; set web.token_env or web.token_file, and restart"


def pass_for(token: str | None, app_id: str) -> str:
    """A cookie that reads, and gives no command. Cookies know no ports, so each app has its own name."""
    name = f"shiftwatch.{app_id}"
    return f"{name}={hashlib.pbkdf2_hmac('sha256', (token or '').encode(), name.encode(), 50_000).hex()}"


class Readers:
    def __init__(self, settings: Web, token: str | None, app_id: str, *, private: bool) -> None:
        self._settings, self._token, self._private = settings, token, private
        self._form = assets.text_of("sign-in.html")
        self._name, _, self._pass = pass_for(token, app_id).partition("=")

    def check(self, request: web.Request) -> web.Response | None:
        """Refuse a request that may not read, or give the form that stands in for the page."""
        if self._private or (self._token and is_same(request.cookies.get(self._name, ""), self._pass)):
            return None
        if self._token is None:
            raise Refusal(403, _NO_TOKEN)
        if request.path == "/" and "Authorization" not in request.headers:
            return self._asking("")
        authorise(request, self._token, self._settings)
        return None

    async def sign_in(self, request: web.Request) -> web.Response:
        """The form posts to its own address, and the redirect keeps the part after `#`."""
        if self._token is None:
            raise Refusal(403, _NO_TOKEN)
        if not is_same(
            parse_qs((await request.read()).decode("latin-1")).get("token", [""])[0].strip(), self._token
        ):
            return self._asking("That is not the token.")
        response = web.Response(status=303, headers={"Location": "./"})
        secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
        response.set_cookie(
            self._name, self._pass, max_age=_SIGNED_IN_FOR, httponly=True, samesite="Lax", secure=secure
        )
        return response

    def _asking(self, trouble: str) -> web.Response:
        page = self._form.format(trouble=trouble, help=escape(token_help(self._settings)))
        return web.Response(text=page, status=401, content_type="text/html")
