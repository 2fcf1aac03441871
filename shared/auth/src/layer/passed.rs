//! What the gate's layer leaves for the idempotency layer.

use std::sync::Arc;

use http::Response;
use keyward_core::error::Error;

use crate::{Admission, Gate, render};

#[derive(Clone)]
pub(super) struct Passed {
    pub admission: Arc<Admission>,
    pub label: Label,
}

/// How errors and audit entries name one request.
#[derive(Clone, Default)]
pub(super) struct Label {
    pub template: String,
    pub id: String,
}

impl Label {
    pub fn render<B: From<String>>(&self, error: &Error, gate: &Gate) -> Response<B> {
        error.cause.iter().for_each(|cause| {
            tracing::error!(requestId = self.id, cause, "Keyward refused a request")
        });
        render::error(error, gate.services().settings.error_style, &self.template, &self.id)
            .map(B::from)
    }
}
