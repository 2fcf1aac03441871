"""Running an application that uses an SDK."""

import os
import socket
from contextlib import contextmanager
from pathlib import Path

import children
from store import ADMIN

HERE = Path(__file__).parent
SDKS = Path(os.environ.get("KEYWARD_SDKS", HERE / "../../sdk")).resolve()
UVICORN = ["-m", "uvicorn", "--port", "{port}", "--no-access-log", "--factory", "apps:on_fastapi"]
EXPRESS = ["node", HERE / "app.mjs", "{port}"]


@contextmanager
def serving(application, keyward, folder, **more):
    """`keyward` is its host and port. Gives the application's port and its process."""
    port = free_port()
    variables = {
        "KEYWARD_URL": f"http://{keyward}",
        "KEYWARD_KEY": ADMIN,
        "KEYWARD_SDKS": str(SDKS),
        "PYTHONPATH": f"{SDKS}/python/src:{HERE}",
        "NODE_PATH": "/usr/share/nodejs",
        "HOME": str(folder),
    }
    command = [str(part).replace("{port}", str(port)) for part in application]
    with (
        (folder / "application.log").open("w") as log,
        children.running(
            command, env=os.environ | variables | more, cwd=folder, stdout=log, stderr=log
        ) as it,
    ):
        yield port, it


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
