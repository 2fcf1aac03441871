"""Just enough HTTP/1.1, so that the harness adds little to what it times."""

import asyncio


async def read_message(reader):
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    first, *lines = head.rstrip().split("\r\n")
    headers = {name.lower(): value.strip() for name, value in (line.split(":", 1) for line in lines)}
    return first, headers, await reader.readexactly(int(headers.get("content-length", 0)))


def message(first, headers, body):
    headers = headers | {"content-length": len(body)}
    return (
        "\r\n".join([first, *(f"{name}: {value}" for name, value in headers.items()), "", ""]).encode() + body
    )


async def serve(answer, tls=None):
    """`answer` takes a request's first line, headers and body, and gives a status, headers and body."""

    async def connection(reader, writer):
        try:
            while True:
                status, headers, body = await answer(*await read_message(reader))
                writer.write(message(f"HTTP/1.1 {status} -", headers, body))
        except (asyncio.IncompleteReadError, asyncio.CancelledError, OSError):
            writer.close()

    server = await asyncio.start_server(connection, "127.0.0.1", 0, ssl=tls)
    return server, f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


class Client:
    def __init__(self, address):
        self.address, self.idle = address, []

    async def send(self, first, headers, body):
        reader, writer = (
            self.idle.pop() if self.idle else await asyncio.open_connection(*self.address.split(":"))
        )
        writer.write(message(first, {"host": self.address} | headers, body))
        status, headers, body = await read_message(reader)
        self.idle.append((reader, writer))
        return int(status.split()[1]), headers, body
