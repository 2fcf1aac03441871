//! Each setting, as a template parameter and as a variable of every function.

use keyward_core::settings::{SETTINGS, Setting};
use serde_json::{Value, json};

pub fn parts() -> impl Iterator<Item = Value> {
    SETTINGS.iter().map(part)
}

fn part(setting: &Setting) -> Value {
    let mut parameter =
        json!({ "Type": "String", "Default": setting.default, "Description": setting.description });
    if !setting.choices.is_empty() {
        parameter["AllowedValues"] = json!(setting.choices);
    }
    let variables = json!({ setting.variable: { "Ref": setting.parameter } });
    json!({
        "Parameters": { setting.parameter: parameter },
        "Globals": { "Function": { "Environment": { "Variables": variables } } },
    })
}
