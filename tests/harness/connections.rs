//! An application and a browser that go through OAuth's code flow.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Deployment, Function, Key, Reply, Request};

pub const RESOURCE: &str = "https://mcp.example.com/mcp";
pub const REDIRECT: &str = "https://chat.example/callback";
pub const LOGIN: &str = "https://example.com/connect";
/// The example of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CODE_CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub type Parameters = BTreeMap<String, String>;

#[derive(Clone)]
pub struct Application {
    pub id: String,
}

/// A browser that has begun an authorization request.
#[derive(Clone)]
pub struct Visit {
    pub cookie: String,
    /// The hidden fields of the consent page's form.
    pub fields: Parameters,
}

/// What an application holds of a connection.
#[derive(Clone)]
pub struct Connected {
    pub application: Application,
    pub access_token: String,
    pub refresh_token: String,
}

/// `usual` with `changes`, in which an empty value leaves a parameter out.
pub fn encoded(usual: &[(&str, &str)], changes: &[(&str, &str)]) -> String {
    let pairs: BTreeMap<_, _> = usual.iter().chain(changes).copied().collect();
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs.into_iter().filter(|it| !it.1.is_empty()))
        .finish()
}

pub fn query_of(url: &str) -> Parameters {
    form_urlencoded::parse(url.split_once('?').unwrap().1.as_bytes()).into_owned().collect()
}

impl Deployment {
    /// Switches the code flow on, for [`RESOURCE`] and the scopes `geo:read` and `geo:write`.
    pub async fn offer_connections(&self, login_url: Option<&str>) {
        let oauth = json!({ "resources": [RESOURCE], "scopes": ["geo:read", "geo:write"], "loginUrl": login_url });
        self.as_admin("PATCH /api/settings").json(json!({ "oauth": oauth })).await.ok();
    }

    /// The path and the query of the consent link for a browser's challenge.
    pub async fn consent_link(&self, admin: &Key, tenant: &str, visit: &Visit) -> String {
        let request = self.call(format!("POST /api/tenants/{tenant}/portal-link")).key(admin);
        let link = request.json(json!({ "challenge": visit.fields["challenge"] })).await.created();
        link["url"].as_str().unwrap().strip_prefix("http://localhost").unwrap().to_owned()
    }

    /// A browser at the consent page, whose person the operator has signed in.
    pub async fn signed_in(&self, application: &Application, admin: &Key, tenant: &str) -> Visit {
        let visit = application.begin(self, &[]).await;
        let page = visit.open(self, &self.consent_link(admin, tenant, &visit).await).await;
        Visit { fields: hidden_fields(page.has_status(200)), ..visit }
    }

    /// Connects a new application with a pasted key.
    pub async fn connect_with(&self, key: &Key) -> Connected {
        let application = self.register(json!({})).await;
        let code = application.begin(self, &[]).await.allow(self, &key.secret).await.granted_code();
        application.connected(&application.exchange(self, &code, &[]).await)
    }

    /// Connects a new application through `loginUrl`.
    pub async fn connect_tenant(&self, admin: &Key, tenant: &str) -> Connected {
        let application = self.register(json!({})).await;
        let code =
            self.signed_in(&application, admin, tenant).await.allow(self, "").await.granted_code();
        application.connected(&application.exchange(self, &code, &[]).await)
    }

    pub async fn connections(&self, tenant: &str) -> Vec<Value> {
        let list =
            self.as_admin(format!("GET /api/tenants/{tenant}/connections?limit=100")).await.ok();
        list["connections"].as_array().unwrap().clone()
    }
}

impl Function {
    pub async fn register(&self, mut metadata: Value) -> Application {
        metadata.as_object_mut().unwrap().entry("redirect_uris").or_insert(json!([REDIRECT]));
        metadata.as_object_mut().unwrap().entry("client_name").or_insert(json!("Chat"));
        let reply = self.call("POST /oauth/register").json(metadata).await;
        Application { id: reply.has_status(201).json["client_id"].as_str().unwrap().to_owned() }
    }
}

impl Application {
    pub fn authorize(&self, function: &Function, changes: &[(&str, &str)]) -> Request {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", REDIRECT),
            ("code_challenge", CODE_CHALLENGE),
            ("code_challenge_method", "S256"),
            ("resource", RESOURCE),
            ("state", "a state"),
        ];
        function.call(format!("GET /oauth/authorize?{}", encoded(&usual, changes)))
    }

    pub async fn begin(&self, function: &Function, changes: &[(&str, &str)]) -> Visit {
        Visit::of(&self.authorize(function, changes).await)
    }

    pub fn exchange(&self, function: &Function, code: &str, changes: &[(&str, &str)]) -> Request {
        let usual = [
            ("grant_type", "authorization_code"),
            ("client_id", &self.id),
            ("code", code),
            ("code_verifier", VERIFIER),
            ("redirect_uri", REDIRECT),
            ("resource", RESOURCE),
        ];
        function.call("POST /oauth/token").form(encoded(&usual, changes))
    }

    #[track_caller]
    pub fn connected(&self, reply: &Reply) -> Connected {
        let text = |name: &str| reply.json[name].as_str().map(str::to_owned);
        let (access_token, refresh_token) =
            text("access_token").zip(text("refresh_token")).unwrap_or_else(|| panic!("{reply:?}"));
        Connected { application: self.clone(), access_token, refresh_token }
    }
}

impl Visit {
    /// From the answer of `/oauth/authorize`: the consent page, or the way to `loginUrl`.
    #[track_caller]
    pub fn of(reply: &Reply) -> Self {
        let fields = match reply.status {
            303 => query_of(reply.header("location")),
            _ => hidden_fields(reply.has_status(200)),
        };
        Self { cookie: reply.header("set-cookie").split(';').next().unwrap().to_owned(), fields }
    }

    pub fn open(&self, function: &Function, link: &str) -> Request {
        function.call(format!("GET {link}")).header("cookie", &self.cookie)
    }

    pub fn answer(&self, function: &Function, changes: &[(&str, &str)]) -> Request {
        let usual: Vec<_> = self.fields.iter().map(|(name, value)| (&**name, &**value)).collect();
        function
            .call("POST /oauth/consent")
            .header("cookie", &self.cookie)
            .form(encoded(&usual, changes))
    }

    /// `key` is empty for a person who has signed in.
    pub fn allow(&self, function: &Function, key: &str) -> Request {
        self.answer(function, &[("decision", "allow"), ("key", key)])
    }
}

impl Connected {
    pub fn refresh(&self, function: &Function, changes: &[(&str, &str)]) -> Request {
        let usual = [
            ("grant_type", "refresh_token"),
            ("client_id", &self.application.id),
            ("refresh_token", &self.refresh_token),
        ];
        function.call("POST /oauth/token").form(encoded(&usual, changes))
    }

    pub async fn refreshed(&self, function: &Function) -> Self {
        self.application.connected(&self.refresh(function, &[]).await)
    }

    /// Its access token's verdict at [`RESOURCE`].
    pub async fn verdict(&self, stack: &Deployment) -> Value {
        stack
            .as_admin("POST /api/keys/verify")
            .json(json!({ "key": self.access_token, "resource": RESOURCE }))
            .await
            .ok()
    }

    pub async fn code(&self, stack: &Deployment) -> String {
        self.verdict(stack).await["code"].as_str().unwrap().to_owned()
    }
}

impl Reply {
    /// The code that the browser is sent back with.
    #[track_caller]
    pub fn granted_code(&self) -> String {
        query_of(self.has_status(303).header("location"))["code"].clone()
    }

    /// Checks that it is a page which says these words, and sends the browser nowhere.
    #[track_caller]
    pub fn page_says(&self, status: u16, words: &str) -> &Self {
        assert!(self.has_status(status).header("content-type").starts_with("text/html"));
        assert!(
            self.text.contains(words) && !self.headers.contains_key("location"),
            "{words}: {self:?}"
        );
        self
    }
}

pub fn hidden_fields(page: &Reply) -> Parameters {
    let field = |tag: &str| {
        let (name, rest) = tag.split_once(r#"" value=""#).unwrap();
        (name.to_owned(), rest.split('"').next().unwrap().to_owned())
    };
    page.text.split(r#"<input type="hidden" name=""#).skip(1).map(field).collect()
}
