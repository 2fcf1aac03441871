//! What a handler returns. Any serialisable value goes out as `{"success":true,"data":…}`.

use http::Response;
use keyward_auth::render;
use keyward_core::error::{Error, Result};
use serde::Serialize;
use utoipa::ToSchema;

use crate::operation::Operation;

const JSON: &str = "application/json";

pub trait Output: Send + 'static {
    fn into_response(self, status: u16) -> Result<Response<String>>;
    fn describe(operation: &mut Operation);
}

/// JSON without the envelope.
pub struct Bare<T>(pub T);

/// The route's usual status if the work is done, or a 202 if it awaits something.
pub enum Progress<T> {
    Done(T),
    Accepted(T),
}

/// The route's usual status for something new, or a 200 for what an earlier request made.
pub enum Made<T> {
    Now(T),
    Before(T),
}

/// A 204.
pub struct NoContent;

/// A 204, or a 302.
pub enum Bodiless {
    Done,
    Redirect(String),
}

/// Text of any type, with headers of its own.
pub struct Document {
    pub content_type: &'static str,
    pub body: String,
    pub headers: Vec<(&'static str, String)>,
}

/// A response for a person's browser, with a status of its own.
pub struct WebPage(pub Response<String>);

#[derive(Serialize)]
struct Envelope<T> {
    success: bool,
    data: T,
}

impl<T: Serialize + ToSchema + Send + 'static> Output for T {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        json(status, &Envelope { success: true, data: self })
    }

    fn describe(operation: &mut Operation) {
        operation.gives_data::<T>();
    }
}

impl<T: Serialize + ToSchema + Send + 'static> Output for Bare<T> {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        json(status, &self.0)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_bare::<T>();
    }
}

impl<T: Output> Output for Progress<T> {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        match self {
            Self::Done(output) => output.into_response(status),
            Self::Accepted(output) => output.into_response(202),
        }
    }

    fn describe(operation: &mut Operation) {
        T::describe(operation);
        operation.other_success = Some((202, "Accepted, and not done yet."));
    }
}

impl<T: Output> Output for Made<T> {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        match self {
            Self::Now(output) => output.into_response(status),
            Self::Before(output) => output.into_response(200),
        }
    }

    fn describe(operation: &mut Operation) {
        T::describe(operation);
        operation.other_success = Some((200, "An earlier request made this. Nothing changed."));
    }
}

impl Output for NoContent {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        let mut response = render::response(status, JSON, String::new());
        response.headers_mut().remove(http::header::CONTENT_TYPE);
        Ok(response)
    }

    fn describe(_: &mut Operation) {}
}

impl Output for Bodiless {
    fn into_response(self, _: u16) -> Result<Response<String>> {
        let Self::Redirect(url) = self else { return NoContent.into_response(204) };
        let mut response = NoContent.into_response(302)?;
        render::set_headers(&mut response, [("location", url)]);
        Ok(response)
    }

    fn describe(_: &mut Operation) {}
}

impl Output for Document {
    fn into_response(self, status: u16) -> Result<Response<String>> {
        let mut response = render::response(status, self.content_type, self.body);
        render::set_headers(&mut response, self.headers);
        Ok(response)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_document();
    }
}

impl Output for WebPage {
    fn into_response(self, _: u16) -> Result<Response<String>> {
        Ok(self.0)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_document();
        operation.other_success = Some((303, "The browser is sent on."));
    }
}

fn json(status: u16, body: &impl Serialize) -> Result<Response<String>> {
    Ok(render::response(status, JSON, serde_json::to_string(body).map_err(Error::internal)?))
}
