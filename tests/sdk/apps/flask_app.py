import common
import keyward
from flask import Flask, request
from flask_cors import CORS
from keyward.wsgi import Middleware

app = Flask(__name__)
if common.PAGE:
    CORS(app, origins=[common.PAGE])
app.wsgi_app = Middleware(
    app.wsgi_app, common.ROUTES, preflight=bool(common.PAGE), **common.options(keyward.Keyward)
)


@app.get("/orders")
@app.post("/batch")
@app.get("/markets")
@app.get("/tiles")
@app.get("/account")
def guarded():
    return common.ran(keyward.caller(request))


@app.get("/chat")
def chat():
    return common.chat(keyward.caller(request), request.args["then"])


@app.get("/health")
def health():
    return str(len(common.runs))


common.serve_wsgi(app)
