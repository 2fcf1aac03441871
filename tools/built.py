"""The template, and the function binaries that it names once they are built."""

import json
from pathlib import Path
from typing import Any

import yaml
from samtranslator.yaml_helper import yaml_parse  # type: ignore[import-untyped]

REPOSITORY = Path(__file__).resolve().parent.parent


def read_template() -> dict[str, Any]:
    text = (REPOSITORY / "infra/template.yaml").read_text(encoding="utf-8")
    # By way of JSON, which turns the ordered mappings that SAM reads into plain ones.
    template: dict[str, Any] = json.loads(json.dumps(yaml_parse(text)))
    return template


def functions(template: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Each function, after the name of its binary."""
    found = [it for it in template["Resources"].values() if it["Type"] == "AWS::Serverless::Function"]
    return [(it["Metadata"]["BuildProperties"]["Binary"], it) for it in found]


def binaries() -> list[str]:
    return sorted({binary for binary, _ in functions(read_template())})


def bootstrap(folder: Path, binary: str) -> Path:
    """Where `cargo lambda build` puts a binary."""
    path = folder / binary / "bootstrap"
    if not path.is_file():
        raise SystemExit(f"{path} is missing. Run `make functions`.")
    return path


def prebuilt_template(code_uri: str) -> dict[str, Any]:
    """The template with nothing left to build. In `code_uri`, `{}` stands for a binary's name."""
    template = read_template()
    del template["Globals"]["Function"]["CodeUri"]
    for binary, function in functions(template):
        function["Properties"]["CodeUri"] = code_uri.replace("{}", binary)
        del function["Metadata"]
    return template


def write_template(template: dict[str, Any], path: Path) -> None:
    path.write_text(yaml.safe_dump(template, sort_keys=False, width=1000), encoding="utf-8")
