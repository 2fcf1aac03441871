"""Starts ministack, with two of its faults mended. Run it with ministack's own Python."""

import sys

from ministack.app import main
from ministack.services import lambda_svc
from ministack.services.cloudformation import provisioners

create, update = provisioners._provision_resource, provisioners._update_resource
execute = lambda_svc._execute_function_with_config_scope
attributes = {}


def remembered(kind, provisioned):
    physical_id, given = provisioned
    attributes[kind, physical_id] = given
    return provisioned


def create_resource(kind, *more):
    return remembered(kind, create(kind, *more))


def update_resource(kind, physical_id, old, new, stack, logical_id=None, old_attrs=None):
    """A nested stack passes no `old_attrs`, and so an unchanged resource would lose its ARN."""
    old_attrs = old_attrs or attributes.get((kind, physical_id))
    return remembered(kind, update(kind, physical_id, old, new, stack, logical_id, old_attrs))


def execute_function(function, event):
    """API Gateway moves a request's cookies from its headers to `cookies`."""
    if isinstance(event, dict) and event.get("version") == "2.0" and "cookie" in event.get("headers", {}):
        event["cookies"] = event["headers"].pop("cookie").split("; ")
    return execute(function, event)


lambda_svc._execute_function_with_config_scope = execute_function
provisioners._provision_resource, provisioners._update_resource = create_resource, update_resource
sys.exit(main())
