"""What CloudFormation makes of a template and its parameters, nested stacks included.

A value that only AWS could supply is written as `<KeysTable>` for a `Ref`, and `<KeysTable.Arn>` for an attribute.
"""

import json
import re
from functools import cache
from pathlib import Path

from samtranslator.model.exceptions import InvalidDocumentException
from samtranslator.translator.transform import transform
from samtranslator.yaml_helper import yaml_parse

REPOSITORY = Path(__file__).resolve().parents[2]
TODAY = REPOSITORY / "infra/template.yaml"
RELEASES = {it.parent.name: it for it in sorted(REPOSITORY.glob("tests/released/*/template.yaml"))}
# With these, no resource that holds a permission is left out.
EVERYTHING = {"ReferenceApis": "true", "PepperRotationDays": "30"}

UUID = "0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0"
PSEUDO = {
    "AWS::AccountId": "111122223333",
    "AWS::Partition": "aws",
    "AWS::Region": "eu-west-1",
    "AWS::StackId": f"arn:aws:cloudformation:eu-west-1:111122223333:stack/keyward/{UUID}",
    "AWS::StackName": "keyward",
    "AWS::URLSuffix": "amazonaws.com",
}
NOTHING = object()


class Refused(Exception):
    """The template, or a parameter's value, would fail the deploy."""


class NoManagedPolicies:
    """Stands in for the loader that would ask IAM."""

    def load(self):
        return {}


@cache
def transformed(path):
    """The CloudFormation that SAM's own translator makes of one file."""
    template = yaml_parse(path.read_text(encoding="utf-8"))
    if "Transform" not in template:
        return json.loads(json.dumps(template))
    # What `sam deploy` puts there once it has uploaded the code.
    template["Globals"]["Function"]["CodeUri"] = f"s3://{'b' * 63}/{'k' * 64}"
    try:
        return json.loads(json.dumps(transform(template, {}, NoManagedPolicies())))
    except InvalidDocumentException as error:
        raise Refused("\n".join(cause.message for cause in error.causes)) from None


class Deployment:
    """`resources` holds those of every template, and `needs` the ones that each must wait for."""

    def __init__(self, path=TODAY, **parameters):
        self.resources, self.needs = {}, {}
        self.outputs = Stack(self, path, parameters, PSEUDO).outputs
        text, functions = json.dumps(self.resources), self.of_type("AWS::Lambda::Function")
        names = {name: it["FunctionName"] for name, it in functions.items() if "FunctionName" in it}
        for name, given in names.items():
            arn = f"arn:aws:lambda:eu-west-1:111122223333:function:{given}"
            text = re.sub(rf"{arn}\b", f"<{name}.Arn>", text).replace(f'"{given}"', f'"<{name}>"')
        self.resources = json.loads(text)
        for name, given in names.items():
            self[name]["FunctionName"] = given

    def of_type(self, kind):
        return {name: it["Properties"] for name, it in self.resources.items() if it["Type"] == kind}

    def __getitem__(self, name):
        return self.resources[name]["Properties"]

    def statements(self, name):
        """Those of a role or a managed policy."""
        policies = self[name].get("Policies", [self[name]])
        return [it for policy in policies for it in policy["PolicyDocument"]["Statement"]]

    def waits_for(self, name):
        """All that CloudFormation finishes before it starts on this resource."""
        found, left = set(), [name]
        while left:
            more = self.needs[left.pop()] - found
            found |= more
            left += more
        return found


class Stack:
    """Adds one template's resources to a deployment. `after` is what the stack itself waits for."""

    def __init__(self, deployment, path, given, pseudo, after=frozenset()):
        self.template, self.used, self.nested = transformed(path), set(), {}
        self.values = pseudo | checked(self.template["Parameters"], given)
        self.check_rules()
        resources = self.template["Resources"].items()
        self.present = {name: it for name, it in resources if self.holds(it.get("Condition"))}
        # Nested stacks come first, since others use their outputs.
        for name, resource in sorted(self.present.items(), key=lambda it: "::Stack" not in it[1]["Type"]):
            assert name not in deployment.resources, f"two templates have a {name}"
            stated = resource.get("DependsOn", [])
            self.used = {stated} if isinstance(stated, str) else set(stated)
            assert self.used <= self.present.keys(), f"{name} depends on what is not there"
            properties = self.resolve(resource.get("Properties", {}))
            deployment.resources[name] = resource | {"Properties": properties}
            deployment.needs[name] = self.used | after
            if resource["Type"] == "AWS::CloudFormation::Stack":
                file = path.with_name(properties["TemplateURL"])
                own = pseudo | {"AWS::StackName": name, "AWS::StackId": f"arn:stack/{name}/another-uuid"}
                child = Stack(deployment, file, properties["Parameters"], own, self.used | after)
                self.nested[name] = child.outputs
                deployment.needs[name] |= child.present.keys()
        outputs = self.template.get("Outputs", {}).items()
        self.outputs = {n: self.resolve(it["Value"]) for n, it in outputs if self.holds(it.get("Condition"))}

    def check_rules(self):
        for rule in self.template.get("Rules", {}).values():
            for it in rule["Assertions"] if self.resolve(rule["RuleCondition"]) else []:
                if not self.resolve(it["Assert"]):
                    raise Refused(it["AssertDescription"])

    def holds(self, condition):
        return condition is None or self.resolve(self.template["Conditions"][condition])

    def look_up(self, text):
        if text in self.values:
            return self.values[text]
        name, _, attribute = text.partition(".")
        assert name in self.present, f"{name} is used, and is not there"
        self.used.add(name)
        return self.nested[name][attribute.removeprefix("Outputs.")] if name in self.nested else f"<{text}>"

    def resolve(self, value):
        match value:
            case {"Ref": "AWS::NoValue"}:
                return NOTHING
            case {"Ref": name} | {"Fn::GetAtt": str(name)}:
                return self.look_up(name)
            case {"Fn::GetAtt": parts}:
                return self.look_up(".".join(parts))
            case {"Fn::If": [condition, yes, no]}:
                return self.resolve(yes if self.holds(condition) else no)
            case {"Fn::Sub": str(text)}:
                return self.resolve({"Fn::Sub": [text, {}]})
            case {"Fn::Sub": [text, own]}:
                own = self.resolve(own)
                return re.sub(r"\$\{([^!}]+)\}", lambda it: own.get(it[1]) or self.look_up(it[1]), text)
            case {"Fn::Join": [glue, parts]}:
                return glue.join(self.resolve(parts))
            case {"Fn::Split": [glue, text]}:
                return self.resolve(text).split(glue)
            case {"Fn::Select": [index, items]}:
                return self.resolve(items)[index]
            case {"Fn::Equals": [left, right]}:
                return self.resolve(left) == self.resolve(right)
            case {"Fn::And": parts}:
                return all(self.resolve(parts))
            case {"Fn::Not": [inner]}:
                return not self.resolve(inner)
            case dict():
                assert not any(key.startswith("Fn::") for key in value), f"{value} is not modelled"
                return {key: it for key, raw in value.items() if (it := self.resolve(raw)) is not NOTHING}
            case list():
                return [it for raw in value if (it := self.resolve(raw)) is not NOTHING]
        return value


def checked(declared, given):
    """Each parameter's value, as text."""
    if unknown := given.keys() - declared.keys():
        raise Refused(f"there is no parameter {unknown}")
    values = {name: str(given[name] if name in given else it["Default"]) for name, it in declared.items()}
    for name, value in values.items():
        rules = declared[name]
        fits = (
            re.fullmatch(rules.get("AllowedPattern", "(?s).*"), value)
            and value in map(str, rules.get("AllowedValues", [value]))
            and len(value) <= rules.get("MaxLength", 4096)
        )
        if fits and rules["Type"] == "Number":
            fits = value.isdigit() and rules.get("MinValue", 0) <= int(value) <= rules.get("MaxValue", 2**53)
        if not fits:
            raise Refused(f"{name} {rules.get('ConstraintDescription', 'is not allowed')}")
    return values
