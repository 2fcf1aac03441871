//! Why a body is not JSON. Headers are only consulted once it has failed, since clients often label JSON wrongly.

use keyward_core::error::{Code, Error};
use keyward_core::text::quoted;

use crate::gateway::Request;

const GZIP: &[u8] = b"\x1f\x8b";

/// A better error than the parser's, if the body is in some other known form.
pub fn explain(request: &Request) -> Option<Error> {
    let body = request.body.as_slice();
    let header = |name| Some(request.headers.get(name)?.to_str().ok()?.trim().to_ascii_lowercase());
    let invalid = |why: &str| Some(Error::invalid("body", why));
    if let Some(error) = compressed(request) {
        return Some(error);
    }
    if matches!(body, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [b'{', 0, ..] | [0, b'{', ..]) {
        return invalid("is UTF-16 or UTF-32; send it as UTF-8");
    }
    if header("content-type").is_some_and(|kind| kind.starts_with("multipart/"))
        && body.starts_with(b"--")
    {
        return invalid("is a multipart form; send a JSON object");
    }
    let text = match str::from_utf8(body) {
        Ok(text) => text.trim(),
        Err(error) => return invalid(&format!("is not UTF-8 at byte {}", error.valid_up_to() + 1)),
    };
    match text.split_once('=') {
        _ if text.starts_with("'{") => {
            invalid("starts with a quote that the shell left in; send only the JSON")
        }
        Some((_, "" | "=")) => None,
        Some((name, _))
            if name.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.%[]".contains(&b)) =>
        {
            invalid("is a form; send a JSON object")
        }
        _ => None,
    }
}

pub fn compressed(request: &Request) -> Option<Error> {
    let declared = request.headers.get("content-encoding").and_then(|it| it.to_str().ok());
    let declared = declared.filter(|it| {
        // Some clients put the character set here.
        let label = it.to_ascii_lowercase();
        !(label.is_empty() || ["identity", "utf", "iso"].iter().any(|it| label.starts_with(it)))
    });
    let encoding = declared.or(request.body.starts_with(GZIP).then_some("gzip"))?;
    let is_plain = str::from_utf8(&request.body).is_ok_and(|text| !text.contains('\0'));
    let message = format!(
        "The body is encoded as {}, which Keyward does not read. Send it uncompressed.",
        quoted(encoding)
    );
    (!is_plain).then(|| Error::new(Code::UnsupportedEncoding, message))
}
