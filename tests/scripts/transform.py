"""Prints, as JSON, the CloudFormation that SAM's own translator makes of the template named."""

import json
import sys
from pathlib import Path

from samtranslator.model.exceptions import InvalidDocumentException
from samtranslator.translator.transform import transform
from samtranslator.yaml_helper import yaml_parse


class NoManagedPolicies:
    """Stands in for the loader that would ask IAM."""

    def load(self) -> dict[str, str]:
        return {}


template = yaml_parse(Path(sys.argv[1]).read_text(encoding="utf-8"))
# What `sam deploy` puts there once it has uploaded the code.
template["Globals"]["Function"]["CodeUri"] = f"s3://{'b' * 63}/{'k' * 64}"
try:
    json.dump(transform(template, {}, NoManagedPolicies()), sys.stdout)
except InvalidDocumentException as error:
    sys.exit("\n".join(cause.message for cause in error.causes))
