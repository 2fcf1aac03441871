//! How an OAuth client says who it is: with a key's id and the key, or, for an application, with its id alone.

use keyward_api::gateway::Request;
use keyward_api::prelude::*;
use keyward_auth::Presented;
use keyward_core::id::KeyId;
use keyward_core::text::from_base64;
use percent_encoding::percent_decode_str;

/// The credential in the `Authorization` header, or else in the form's `id` and `secret`.
pub fn presented(
    request: &Request,
    id: Option<String>,
    secret: Option<String>,
) -> Result<Presented> {
    let (id, secret) = match (basic(request)?, id, secret) {
        (Some(_), _, Some(_)) => {
            return Err(Error::invalid(
                "client_secret",
                "is also in the Authorization header. Send it once",
            ));
        }
        (Some((in_header, _)), Some(id), _) if id != in_header => {
            return Err(Error::invalid("client_id", "is not the one in the Authorization header"));
        }
        (Some(login), ..) => login,
        (None, Some(id), Some(secret)) => (id, secret),
        (None, ..) => {
            let message = "Send the key's id as client_id and the key as client_secret, by HTTP Basic or in the body.";
            return Err(Error::new(Code::ApiKeyMissing, message));
        }
    };
    Ok(match id.parse::<KeyId>() {
        Ok(id) => Presented::token(&format!("{id}:{secret}")),
        Err(_) => Presented::Unreadable(Error::new(
            Code::ApiKeyInvalid,
            "The client_id must be the key's own key_... id.",
        )),
    })
}

/// The id that an application gives, in the form or as a Basic login.
pub fn public_id(request: &Request, in_form: Option<String>) -> Result<Option<String>> {
    Ok(in_form.or(basic(request)?.map(|(id, _)| id)))
}

/// RFC 6749 has both parts form-encoded, and many clients do not. No key holds a space, so a `+` is left as it is.
fn basic(request: &Request) -> Result<Option<(String, String)>> {
    let header =
        request.headers.get("authorization").map(|it| String::from_utf8_lossy(it.as_bytes()));
    let sent = header.as_deref().and_then(|it| it.trim().split_once(' '));
    let Some((_, encoded)) = sent.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic")) else {
        return Ok(None);
    };
    let login = from_base64(encoded.trim()).ok().and_then(|it| String::from_utf8(it).ok());
    let malformed = || {
        Error::new(
            Code::ApiKeyInvalid,
            "A Basic login must be base64 of <client_id>:<client_secret>.",
        )
    };
    let (id, secret) = login.as_deref().and_then(|it| it.split_once(':')).ok_or_else(malformed)?;
    Ok(Some([id, secret].map(|it| percent_decode_str(it).decode_utf8_lossy().into_owned()).into()))
}
