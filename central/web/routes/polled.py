"""Routes that a page can poll: an answer that has not changed is not sent again."""

import hashlib
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute


class PolledRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_with_etag(request: Request) -> Response:
            response = await handle(request)
            if request.method != "GET" or response.status_code != 200 or not hasattr(response, "body"):
                return response
            response.headers["ETag"] = tag = f'W/"{hashlib.sha256(response.body).hexdigest()[:32]}"'
            unchanged = request.headers.get("if-none-match") == tag
            return Response(status_code=304, headers={"ETag": tag}) if unchanged else response

        return handle_with_etag
