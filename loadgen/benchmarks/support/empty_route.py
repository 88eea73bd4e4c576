"""The baseline of the HTTP rows: an ordinary async FastAPI route with the same models, which does nothing."""

import socket

import uvicorn
from fastapi import FastAPI

from mme.api.routes.decisions import Answer, RequestBody


def main() -> None:
    """Serve the route on a free port, and print its URL."""
    app = FastAPI()

    @app.post("/v1/networks/{name}/requests")
    async def nothing(name: str, body: RequestBody) -> Answer:
        return Answer(
            fetch_from="origin", cache_at=None, fill_from=None, hit=False, caching_cost=0, attrition_cost=0
        )

    config = uvicorn.Config(
        app, log_level="error", access_log=False, proxy_headers=False, server_header=False
    )
    with socket.create_server(("127.0.0.1", 0), backlog=2048) as listening:
        print(f"http://127.0.0.1:{listening.getsockname()[1]}", flush=True)
        uvicorn.Server(config).run([listening])


if __name__ == "__main__":
    main()
