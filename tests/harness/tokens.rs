//! Tokens, by both routes.

use serde_json::Value;

use super::signer::b64;
use super::{Deployment, Function, Key, Reply, Request};

/// The origin of a page that may use a token or a public key.
pub const PAGE: &str = "https://app.example.com";

impl Function {
    pub fn ask_for_token(&self, key: impl AsRef<str>, terms: Value) -> Request {
        self.call("POST /v1/auth/tokens").key(key).json(terms)
    }

    /// `key`, with a token in place of its secret.
    pub async fn token(&self, key: &Key, terms: Value) -> Key {
        let record = self.ask_for_token(key, terms).await.created();
        Key { secret: record["token"].as_str().unwrap().to_owned(), record, ..key.clone() }
    }

    /// The client credentials grant, by HTTP Basic. `more` is the rest of the form, starting with `&`.
    pub fn grant_token(&self, key: &Key, more: &str) -> Request {
        let login = format!("Basic {}", b64(format!("{}:{}", key.id, key.secret)));
        self.call("POST /oauth/token")
            .header("authorization", login)
            .form(format!("grant_type=client_credentials{more}"))
    }
}

impl Deployment {
    /// The code of the verdict that `key` gets.
    pub async fn code_of(&self, key: &Key, asked: Value) -> String {
        self.verdict(key, asked).await["code"].as_str().unwrap().to_owned()
    }
}

impl Request {
    pub fn form(self, body: impl Into<Vec<u8>>) -> Self {
        self.header("content-type", "application/x-www-form-urlencoded").body(body)
    }
}

impl Reply {
    /// Checks that it is an error in the form of RFC 6749.
    #[track_caller]
    pub fn oauth_error(&self, status: u16, error: &str, words: &str) -> &Self {
        let description = self.json["error_description"].as_str().unwrap_or_default();
        assert_eq!((self.status, self.json["error"].as_str()), (status, Some(error)), "{self:?}");
        assert!(description.contains(words), "{self:?}");
        assert!(
            description.bytes().all(|b| matches!(b, b' '..=b'~') && !b"\"\\".contains(&b)),
            "{self:?}"
        );
        assert_eq!(self.json.as_object().unwrap().len(), 2, "{self:?}");
        assert_eq!(self.header("access-control-allow-origin"), "*");
        self
    }
}
