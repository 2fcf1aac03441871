// The Express application of `outage.py` and `gathering.py`: one guarded route, and one that is not.

import { createRequire } from "node:module";
import process from "node:process";

const { Keyward } = await import(`${process.env.KEYWARD_SDKS}/js/src/index.js`);
// Only `require` looks in NODE_PATH, where Debian's package is.
const app = createRequire(import.meta.url)("express")();
const keyward = new Keyward({ gather: process.env.GATHER !== "false" });

app.get("/orders", keyward.express({ scopes: ["orders:read"] }), (_, response) => response.json({ orders: [] }));
app.get("/health", (_, response) => response.send("ok"));
app.listen(Number(process.argv[2]), "127.0.0.1");
