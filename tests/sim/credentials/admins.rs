//! What admins do to the family. Each operation gives `None` if it found nothing to work on.

use std::cell::Cell;

use serde_json::{Value, json};

use super::bounds::{Bound, GRANTABLE, end_in, some_fields};
use super::edits::Edits;
use super::exposed::ORIGINS;
use super::family::{Turn, as_key, field, no_body};
use super::members::Kind::{self, *};
use super::members::{Member, NEVER};
use crate::harness::signer::{Credential, Signer};
use crate::harness::token_in;
use crate::world::{is_unsure, one_of};

const LIMITS: [&str; 4] = ["ipAllowlist", "rateLimit", "expiresAt", "credits"];

impl Turn<'_> {
    pub async fn act_as_admin(&self) -> Option<()> {
        let admin =
            self.pick(if self.dice.fraction() < 0.2 { &[StaticAdmin] } else { &[Admin] })?;
        match self.dice.fraction() * 118.0 {
            ..8.0 => self.open_account(admin).await,
            ..22.0 => {
                let kind = one_of(self.dice, &[Api, Api, Public]);
                self.issue(admin, &self.member(self.pick(&[Master])?).tenant, kind).await;
            }
            ..34.0 => {
                self.race_the_first_token(admin, &self.member(self.pick(&[Master])?).tenant).await
            }
            ..44.0 => self.make_link(admin, self.pick(&[Api])?).await,
            ..54.0 => self.narrow(admin, self.pick(&[Token, Public, Connection])?).await,
            ..64.0 => self.edit(admin, self.pick(&[Api])?).await,
            ..74.0 => self.rotate(admin, self.pick(&[Api, ReadOnly, Public])?).await,
            ..79.0 => self.widen_an_admin_key(admin, self.pick(&[Admin])?).await,
            ..80.0 => self.revoke(admin, self.pick(&[Admin])?).await,
            ..80.5 => self.revoke(admin, self.pick(&[StaticAdmin])?).await,
            ..82.0 => self.race_to_add_again(admin).await,
            ..92.0 => self.connect_with_a_key(admin, self.pick(&[Api])?).await,
            ..98.0 => self.connect_by_link(admin, self.pick(&[Master])?).await,
            _ => {
                let kind = one_of(
                    self.dice,
                    &[Api, Api, Public, ReadOnly, Master, Session, Device, Connection],
                );
                self.revoke(admin, self.pick(&[kind])?).await;
            }
        }
        Some(())
    }

    async fn open_account(&self, admin: usize) {
        if let Some(master) = self.new_account(admin).await {
            let tenant = master.tenant.clone();
            self.add(admin, master);
            self.issue(admin, &tenant, Api).await;
        }
    }

    /// Gives its first master key, which is not yet a member.
    pub async fn new_account(&self, admin: usize) -> Option<Member> {
        let tenant = json!({ "name": "Account", "tier": "pro", "grantableScopes": GRANTABLE });
        let tenant = field(&self.send(admin, "POST /api/tenants", tenant).await, "id")?;
        let signer = Signer::new(1, &tenant);
        let line = format!("POST /api/tenants/{tenant}/master-keys");
        let id = field(&self.send(admin, line, signer.named()).await, "id")?;
        Some(Member::new(Master, &id, Credential::Envelope(signer), &tenant, Bound::until(NEVER)))
    }

    pub async fn issue(&self, admin: usize, tenant: &str, kind: Kind) -> Option<usize> {
        let mut body = some_fields(self.dice, self.now, 0.45, &LIMITS);
        body["scopes"] = some_fields(self.dice, self.now, 1.0, &["scopes"])["scopes"].take();
        body["tenantId"] = tenant.into();
        if kind == Public {
            body["scopes"].as_array_mut().unwrap().retain(|scope| scope != "auth:manage");
            body["allowedOrigins"] = json!([ORIGINS[0]]);
        }
        let reply = self.send(admin, "POST /api/keys/create", body.clone()).await;
        let (id, secret) = field(&reply, "id").zip(field(&reply, "key"))?;
        if body["credits"].is_object() {
            self.members().credited.insert(tenant.to_owned());
        }
        let key = Member::new(kind, &id, as_key(&secret), tenant, Bound::given(&body));
        Some(self.add(admin, Member { edits: Edits::after(&reply.json["data"]), ..key }))
    }

    async fn make_link(&self, admin: usize, beside: usize) {
        let (issuer, tenant) = (self.member(admin), self.member(beside).tenant);
        let line = format!("POST /api/tenants/{tenant}/portal-link");
        let request =
            issuer.proof.call(self.function, line, no_body()).header("host", "api.example");
        let Some(url) = field(&self.send_request(admin, request).await, "url") else { return };
        let link = Member::new(Link, "", as_key(&token_in(&url)), &tenant, Bound::until(NEVER));
        self.add(admin, self.lasting(300_000, Member { backer: Some(admin), ..link }));
    }

    pub async fn edit(&self, admin: usize, at: usize) {
        let mut body = some_fields(self.dice, self.now, 0.3, &LIMITS);
        if self.dice.fraction() < 0.3 {
            body["scopes"] = some_fields(self.dice, self.now, 1.0, &["scopes"])["scopes"].take();
        }
        self.edit_with(admin, at, body).await;
    }

    /// Sent under one idempotency key, so that however often it is sent, it grants once.
    pub async fn edit_with(&self, admin: usize, at: usize, body: Value) {
        let Some(key) = self.reserve(at) else { return };
        self.note_edit(at, &body);
        let (edits, was_unsure) = (self.send_edits(at, &body), Cell::new(false));
        let (line, once) = (format!("PATCH /api/keys/{}", key.id), self.dice.base62(12));
        let proof = self.member(admin).proof;
        let request = || proof.call(self.function, &line, body.clone());
        let send = async || {
            let reply = self.send_request(admin, request().header("idempotency-key", &once)).await;
            was_unsure.set(was_unsure.get() || is_unsure(&reply));
            reply
        };
        let done = self.insist(send).await.status == 200;
        let mut members = self.members();
        if done && body["credits"].is_object() {
            members.credited.insert(key.tenant);
        }
        let key = &mut members[at];
        key.bound.end = end_in(&body).filter(|_| done).unwrap_or(key.bound.end);
        key.busy = false;
        for (mate, edit) in edits {
            if done {
                members[mate].edits.acknowledge(edit);
            } else if !was_unsure.get() {
                members[mate].edits.withdraw(edit);
            }
        }
    }

    /// Gives each key of the rotation chain, with its number for this edit. They share a suspension.
    fn send_edits(&self, at: usize, body: &Value) -> Vec<(usize, usize)> {
        let (mut members, mut shared) = (self.members(), body.clone());
        shared.as_object_mut().unwrap().retain(|name, _| name == "disabled");
        let line = members.line_of(at).into_iter();
        line.map(|mate| (mate, members[mate].edits.send(if mate == at { body } else { &shared })))
            .collect()
    }

    fn note_edit(&self, at: usize, body: &Value) {
        let mut members = self.members();
        let (tenant, line) = (members[at].tenant.clone(), members.line_of(at));
        // A rotation chain shares its rate and its credits.
        let mut shared = body.clone();
        shared.as_object_mut().unwrap().retain(|name, _| name == "rateLimit" || name == "credits");
        for mate in line {
            let edit = if mate == at { body } else { &shared };
            members[mate].bound = members[mate].bound.clone().widened(edit);
        }
        if let Some(end) = end_in(body) {
            members[at].soonest_end = members[at].soonest_end.min(end);
            // An admin may extend a key past its tenant's cap.
            members[at].self_served = false;
        }
        if body.get("credits") == Some(&Value::Null) {
            members.cleared.insert(tenant);
        }
    }

    pub async fn rotate(&self, admin: usize, at: usize) {
        let Some(old) = self.reserve(at) else { return };
        let grace = one_of(self.dice, &[0, 60, 600]);
        self.members()[at].soonest_end = old.soonest_end.min(self.now + grace * 1_000);
        let line = format!("POST /api/keys/{}/rotate", old.id);
        let reply = self.send(admin, line, json!({ "graceSeconds": grace })).await;
        if let Some((id, secret)) = field(&reply, "id").zip(field(&reply, "key")) {
            let new =
                Member::new(old.kind, &id, as_key(&secret), &old.tenant, self.member(at).bound);
            // Its tenant may have given the old key an earlier end a moment ago.
            let soonest_end = reply.json["data"]["expiresAt"].as_i64().unwrap_or(NEVER);
            let edits = Edits::after(&reply.json["data"]);
            self.add(admin, Member { predecessor: Some(at), soonest_end, edits, ..new });
            self.members()[at].bound.end = old.bound.end.min(self.latest_now() + grace * 1_000);
            self.outcomes.add("rotations", 1);
        }
        self.members()[at].busy = false;
    }

    async fn widen_an_admin_key(&self, admin: usize, at: usize) {
        let body =
            one_of(self.dice, &[json!({ "expiresAt": null }), json!({ "ipAllowlist": null })]);
        _ = self.send(admin, format!("PATCH /api/keys/{}", self.member(at).id), body).await;
    }

    pub async fn revoke(&self, admin: usize, at: usize) {
        let target = self.member(at);
        let cascade = target.kind == StaticAdmin || self.dice.fraction() < 0.6;
        let line = format!("DELETE /api/keys/{}?cascade={cascade}", target.id);
        let reply = self.end([admin, at], (line, no_body()), cascade.then_some(None)).await;
        let answered = matches!(reply.status, 200 | 401) || is_unsure(&reply);
        assert!(answered, "{reply:?}");
    }

    /// A master key is removed with a cascade, while a key that it added keeps adding it again.
    async fn race_to_add_again(&self, admin: usize) {
        const ADD: &str = "POST /v1/auth/master-keys";
        let Some(first) = self.new_account(admin).await else { return };
        let (first, function) = (first.signer(), self.function);
        let (root, thief) = (Signer::new(1, &first.account), Signer::new(1, &first.account));
        let mut removal = root.named();
        removal["cascade"] = true.into();
        let ask = async |signer: &Signer, line: &str, body| {
            self.world.ask(self.process, signer.call(function, line, body)).await.status
        };
        if ask(first, ADD, root.named()).await != 201 || ask(&root, ADD, thief.named()).await != 201
        {
            return;
        }
        let remove = ask(first, "POST /v1/auth/master-keys/remove", removal);
        let add_again = async {
            for _ in 0..12 {
                if ask(&thief, ADD, root.named()).await == 401 {
                    break;
                }
            }
        };
        if futures_util::join!(remove, add_again).0 == 200 {
            for signer in [&root, &thief] {
                let status = ask(signer, "GET /v1/auth/sessions", no_body()).await;
                assert!(matches!(status, 401 | 503), "it outlived its cascade: {status}");
            }
        }
    }

    /// Admins edit a rotation chain one at a time, so that the model knows which edit came last.
    fn reserve(&self, at: usize) -> Option<Member> {
        let mut members = self.members();
        let free = members.line_of(at).iter().all(|mate| !members[*mate].busy);
        members[at].busy |= free;
        free.then(|| members[at].clone())
    }
}
