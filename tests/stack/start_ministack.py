"""Starts ministack, with some of its faults mended. Run it with ministack's own Python."""

import sys

from ministack.app import main
from ministack.services import dynamodb, lambda_svc
from ministack.services.cloudformation import provisioners

create, update = provisioners._provision_resource, provisioners._update_resource
execute = lambda_svc._execute_function_with_config_scope
plan_copy, describe = dynamodb._restore_create_request, dynamodb._table_description
attributes, copies = {}, {}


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


def plan_a_copy(name, keys, definitions, billing, throughput, request, *more):
    copies[name] = request
    return plan_copy(name, keys, definitions, billing, throughput, request, *more)


def describe_table(name):
    """DynamoDB says which table a point-in-time copy is of, and as of when."""
    table = describe(name)
    if request := copies.get(name):
        table["RestoreSummary"] = {
            "SourceTableArn": describe(request["SourceTableName"])["TableArn"],
            "RestoreDateTime": request["RestoreDateTime"],
            "RestoreInProgress": False,
        }
    return table


dynamodb._restore_create_request, dynamodb._table_description = plan_a_copy, describe_table
lambda_svc._execute_function_with_config_scope = execute_function
provisioners._provision_resource, provisioners._update_resource = create_resource, update_resource
sys.exit(main())
