//! One operation of the OpenAPI document, as far as a handler's types describe it.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use utoipa::openapi::path::ParameterIn;
use utoipa::{IntoParams, ToSchema};

/// What a route's input and output types say about it.
#[derive(Default)]
pub struct Operation {
    pub(crate) parameters: Vec<Value>,
    pub(crate) body: Option<Value>,
    pub(crate) content: Option<Value>,
    /// A status of success besides the route's usual one, and what it means.
    pub(crate) other_success: Option<(u16, &'static str)>,
    pub(crate) schemas: BTreeMap<String, Value>,
}

impl Operation {
    pub(crate) fn takes_body<T: ToSchema>(&mut self, media_type: &str, required: bool) {
        self.body = Some(
            json!({ "required": required, "content": { media_type: { "schema": self.reference::<T>() } } }),
        );
    }

    pub(crate) fn takes_query<T: IntoParams>(&mut self) {
        self.parameters.extend(
            T::into_params(|| Some(ParameterIn::Query)).iter().map(|parameter| json!(parameter)),
        );
    }

    pub(crate) fn gives_data<T: ToSchema>(&mut self) {
        let properties = json!({ "success": { "type": "boolean", "const": true }, "data": self.reference::<T>() });
        let name = format!("{}Response", T::name());
        self.schemas.insert(
            name.clone(),
            json!({ "type": "object", "required": ["success", "data"], "properties": properties }),
        );
        self.content = Some(json!({ "application/json": { "schema": reference(&name) } }));
    }

    pub(crate) fn gives_bare<T: ToSchema>(&mut self) {
        self.content = Some(json!({ "application/json": { "schema": self.reference::<T>() } }));
    }

    pub(crate) fn gives_document(&mut self) {
        self.content = Some(json!({ "*/*": {} }));
    }

    fn reference<T: ToSchema>(&mut self) -> Value {
        let mut schemas = vec![(T::name().into_owned(), T::schema())];
        T::schemas(&mut schemas);
        self.schemas.extend(schemas.into_iter().map(|(name, schema)| (name, json!(schema))));
        reference(&T::name())
    }
}

pub(crate) fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}
