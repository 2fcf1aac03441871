//! The console's types, from the OpenAPI document: one for each schema, and what each operation takes and gives.

use std::fmt::Write;

use anyhow::{Context, Result};
use serde_json::{Map, Value};

pub const FILE: &str = "functions/console/web/openapi.d.ts";

pub fn of(openapi: &str, notice: &str) -> Result<String> {
    let document: Value = serde_json::from_str(openapi)?;
    let mut text = format!("// {notice}\n// Its source is the OpenAPI document.\n\n");
    for (name, schema) in members(&document["components"]["schemas"]) {
        if data_in(schema).is_none() {
            writeln!(text, "export type {name} = {};", type_of(schema))?;
        }
    }
    text += "\nexport interface Operations {\n";
    for (path, methods) in members(&document["paths"]) {
        for (method, operation) in members(methods) {
            let success =
                members(&operation["responses"]).find(|(status, _)| status.starts_with('2'));
            let Some(name) = success.and_then(|(_, it)| referred(json_schema(it))) else {
                continue;
            };
            let envelope =
                document["components"]["schemas"].get(name).context("a schema is missing")?;
            let Some(data) = data_in(envelope) else { continue };
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let query =
                parameters.filter(|it| it["in"] == "query").map(|it| it["name"].to_string());
            let body = json_schema(&operation["requestBody"]);
            writeln!(
                text,
                "  \"{} {path}\": {{ query: {}; body: {}; data: {} }};",
                method.to_uppercase(),
                joined(query, " | "),
                if body.is_null() { "never".to_owned() } else { type_of(body) },
                type_of(data)
            )?;
        }
    }
    Ok(text + "}\n")
}

fn type_of(schema: &Value) -> String {
    let list = |name: &str| schema[name].as_array();
    if let Some(name) = referred(schema) {
        name.to_owned()
    } else if let Some(values) = list("enum") {
        joined(values.iter().map(Value::to_string), " | ")
    } else if let Some(parts) = list("allOf") {
        joined(parts.iter().map(type_of), " & ")
    } else if let Some(choices) = list("oneOf").or(list("anyOf")) {
        joined(choices.iter().map(type_of), " | ")
    } else if let Some(types) = list("type") {
        joined(types.iter().map(|name| plain(name, schema)), " | ")
    } else {
        plain(&schema["type"], schema)
    }
}

fn plain(name: &Value, schema: &Value) -> String {
    match name.as_str() {
        Some("integer" | "number") => "number".to_owned(),
        Some("array") => format!("Array<{}>", type_of(&schema["items"])),
        Some("object") if schema["properties"].is_object() => {
            let required = schema["required"].as_array().map_or(&[][..], Vec::as_slice);
            let fields = members(&schema["properties"]).map(|(name, field)| {
                let name = Value::from(name.as_str());
                let mark = if required.contains(&name) { "" } else { "?" };
                format!("{name}{mark}: {}", type_of(field))
            });
            format!("{{ {} }}", fields.collect::<Vec<_>>().join("; "))
        }
        Some("object") => format!("Record<string, {}>", type_of(&schema["additionalProperties"])),
        Some(other) => other.to_owned(),
        None => "unknown".to_owned(),
    }
}

/// What a response's envelope holds, if `schema` is one.
fn data_in(schema: &Value) -> Option<&Value> {
    schema["properties"].get("success").and(schema["properties"].get("data"))
}

fn json_schema(message: &Value) -> &Value {
    &message["content"]["application/json"]["schema"]
}

fn referred(schema: &Value) -> Option<&str> {
    schema["$ref"].as_str()?.rsplit('/').next()
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flat_map(Map::iter)
}

fn joined(types: impl Iterator<Item = String>, operator: &str) -> String {
    match &types.collect::<Vec<_>>()[..] {
        [] => "never".to_owned(),
        [only] => only.clone(),
        all => format!("({})", all.join(operator)),
    }
}
