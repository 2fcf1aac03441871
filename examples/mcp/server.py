"""An MCP server with two priced tools. Set KEYWARD_URL, KEYWARD_KEY and MCP_URL, and run `uvicorn server:app`."""

import os

from keyward import Rule
from keyward.mcp import Guard, caller
from mcp.server.mcpserver import Context, MCPServer

server = MCPServer("Words")


@server.tool()
def count(text: str) -> int:
    """Counts the words in a text. It costs 2 credits."""
    return len(text.split())


@server.tool()
def shorten(text: str, context: Context) -> str:
    """Keeps the first 20 words of a text. It costs a credit for each word that is kept."""
    kept = text.split()[:20]
    caller(context).report(len(kept))
    return " ".join(kept)


tools = {"count": Rule("words:read", cost=2), "shorten": Rule("words:write", estimate=20)}
app = Guard(server, os.environ["MCP_URL"], tools, charge="served")
