"""The cookie that stands for a key in the browser."""

from fastapi import Request, Response

from app.access import keys
from app.access.guard import SIGN_IN_COOKIE


def with_sign_in(request: Request, response: Response, token: str) -> Response:
    seconds = int(keys.SIGN_IN_LASTS.total_seconds())
    is_secure = request.url.scheme == "https"
    response.set_cookie(SIGN_IN_COOKIE, token, seconds, httponly=True, samesite="lax", secure=is_secure)
    return response
