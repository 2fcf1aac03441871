//! What customers do with their credentials. Each operation gives `None` if it found nothing to work on.

use serde_json::{Value, json};

use super::bounds::{Bound, GRANTABLE, READS, end_in, some_fields};
use super::edits::Edits;
use super::family::{Turn, as_key, field, no_body};
use super::members::Kind::{self, *};
use super::members::{Member, NEVER, Stage};
use crate::harness::signer::{Credential, Signer, pairing_keys};
use crate::harness::sockets::connect;
use crate::world::{is_unsure, one_of};

const FIELDS: [&str; 3] = ["scopes", "ipAllowlist", "expiresAt"];
const EVERY_KIND: [Kind; 18] = [
    Admin, Api, Api, Api, ReadOnly, Link, Portal, Master, Session, Device, Ticket, WriteToken,
    Token, Token, Token, Public, Connection, Connection,
];

impl Turn<'_> {
    pub async fn act_as_holder(&self) -> Option<()> {
        match self.dice.fraction() * 100.0 {
            ..34.0 => self.present(self.pick(&[one_of(self.dice, &EVERY_KIND)])?).await,
            ..36.5 => self.refresh(self.pick(&[Connection])?).await,
            ..38.0 => self.disconnect(self.pick(&[Connection])?).await,
            ..41.0 => _ = self.make_token(self.pick(&[Api])?).await,
            ..52.0 => self.create_key(self.pick(&[Api])?).await,
            ..58.0 => self.create_key(self.pick(&[Portal])?).await,
            ..61.0 => self.create_key(self.pick(&[Session, Master])?).await,
            ..73.0 => {
                let caller = self.pick(&[one_of(self.dice, &[Api, Portal])])?;
                self.edit_key(caller, self.pick_beside(caller, &[Api])?).await;
            }
            ..76.0 => self.register(self.pick(&[Master])?, Master).await,
            ..80.0 => self.register(self.pick(&[Master])?, Session).await,
            ..84.0 => self.log_in(self.pick(&[Session])?).await,
            ..90.0 => self.take_token(self.pick(&[Device])?).await,
            ..93.0 => {
                let kind = one_of(self.dice, &[Api, ReadOnly, Portal, Device]);
                self.end_itself(self.pick(&[kind])?).await;
            }
            ..96.0 => {
                let caller = self.pick(&[Api, Portal, Session])?;
                let target = self.pick_beside(caller, &[Api, ReadOnly])?;
                let line = format!("DELETE /v1/auth/api-keys/{}", self.member(target).id);
                _ = self.end([caller, target], (line, no_body()), None).await;
            }
            _ => {
                let caller = self.pick(&[Master])?;
                self.remove(caller, self.pick_beside(caller, &[Master, Session])?).await;
            }
        }
        Some(())
    }

    /// Uses a credential for what it is for.
    pub async fn present(&self, at: usize) {
        let member = self.member(at);
        let line = match member.kind {
            Admin | StaticAdmin | Api | ReadOnly => return self.use_key(at).await,
            Link | Ticket | WriteToken => return self.spend(at).await,
            Token | Public | Connection => return self.use_exposed(at).await,
            // Only the operation that makes one uses it.
            ConsentLink | Code => return,
            Portal => "GET /v1/console/session",
            Master | Session | Device => "GET /v1/auth/sessions",
        };
        _ = self.send(at, line, no_body()).await;
    }

    async fn use_key(&self, at: usize) {
        let away = self.dice.fraction() < 0.2;
        let request =
            self.member(at).proof.call(self.function, "GET /v1/auth/api-keys/me", no_body());
        let request = if away { request.from("203.0.113.7") } else { request };
        if self.send_request(at, request).await.status == 200 {
            self.count_use(at, away);
        }
    }

    /// Counts a request that the key, or one of its tokens, was admitted for.
    pub fn count_use(&self, at: usize, away: bool) {
        let mut members = self.members();
        members[at].passed += 1;
        let passed = members.line_of(at).iter().map(|mate| members[*mate].passed).sum();
        let (bound, story) = (&members[at].bound, || members.story(at));
        assert!(!away || bound.anywhere, "it works from anywhere: {}", story());
        assert!(bound.credits.is_none_or(|most| most >= passed), "it overspent: {}", story());
    }

    async fn spend(&self, at: usize) {
        let token = self.member(at);
        self.members()[at].revoked.reach(Stage::Sent);
        let spent = match token.kind {
            Ticket => {
                let was_dead = self.members().must_be_dead(at, self.now);
                let status = self
                    .status(connect(self.function, &self.dice.base62(12), token.secret()))
                    .await;
                self.judge(at, was_dead, status, &status);
                status == 200
            }
            WriteToken => {
                self.send(at, format!("PUT {}", token.mailbox), pairing_keys()).await.status == 204
            }
            _ => {
                let reply = self.send(at, "POST /v1/console/session", no_body()).await;
                let bound = Bound::of(GRANTABLE, NEVER);
                let portal =
                    |it: String| Member::new(Portal, "", as_key(&it), &token.tenant, bound);
                let portal = field(&reply, "token").map(portal);
                portal
                    .map(|portal| {
                        self.add(
                            at,
                            self.lasting(3_600_000, Member { backer: token.backer, ..portal }),
                        )
                    })
                    .is_some()
            }
        };
        if spent {
            let mut members = self.members();
            members[at].revoked = Stage::Acknowledged;
            members[at].passed += 1;
            assert_eq!(members[at].passed, 1, "it worked twice: {}", members.story(at));
        }
    }

    async fn create_key(&self, at: usize) {
        let before = self.member(at);
        let signs = matches!(before.kind, Master | Session);
        let fields: &[_] = if signs { &["expiresAt", "subaccount"] } else { &FIELDS };
        let body = some_fields(self.dice, self.now, 0.25, fields);
        let credited = self.members().credited.contains(&before.tenant);
        let reply = self.send(at, "POST /v1/auth/api-keys", body).await;
        let Some((id, secret)) = field(&reply, "id").zip(field(&reply, "key")) else { return };

        let maker = self.member(at);
        let (kind, bound) = match maker.kind {
            Api => (Api, maker.bound.inherited()),
            Portal if credited && !self.members().cleared.contains(&maker.tenant) => {
                panic!("a portal got round its tenant's credits: {reply:?}")
            }
            Portal => (Api, Bound::of(GRANTABLE, NEVER)),
            _ => (ReadOnly, Bound { pin: maker.bound.pin, ..Bound::of(READS.split(','), NEVER) }),
        };
        let soonest_end = reply.json["data"]["expiresAt"].as_i64().unwrap_or(NEVER);
        let key = Member::new(kind, &id, as_key(&secret), &maker.tenant, bound);
        let edits = Edits::after(&reply.json["data"]);
        self.add(at, Member { self_served: true, soonest_end, edits, ..key });
    }

    async fn edit_key(&self, caller: usize, at: usize) {
        let mut body = some_fields(self.dice, self.now, 0.4, &FIELDS);
        if self.dice.fraction() < 0.1 {
            body[one_of(self.dice, &["credits", "rateLimit"])] = Value::Null;
        }
        let share = || {
            let mut members = self.members();
            let manager = members[caller].bound.clone();
            let key = &mut members[at];
            key.bound.share(&manager);
            key.soonest_end = key.soonest_end.min(end_in(&body).unwrap_or(NEVER));
        };
        // And again afterwards, since an admin may widen the caller meanwhile.
        share();
        let line = format!("PATCH /v1/auth/api-keys/{}", self.member(at).id);
        let edit = self.members()[at].edits.send(&body);
        match self.send(caller, line, body.clone()).await {
            reply if is_unsure(&reply) => {}
            reply if reply.status == 200 => self.members()[at].edits.acknowledge(edit),
            _ => self.members()[at].edits.withdraw(edit),
        }
        share();
    }

    async fn register(&self, at: usize, kind: Kind) {
        let maker = self.member(at);
        let signer = Signer::new(u8::from(kind == Master), &maker.tenant);
        let mut body = some_fields(self.dice, self.now, 0.4, &["subaccount"]);
        body["public_key"] = signer.public_key().into();
        let (line, proof, end) = if kind == Master {
            body["signature_type"] = 1.into();
            ("POST /v1/auth/master-keys", Credential::Envelope(signer), NEVER)
        } else {
            let end = self.now + one_of(self.dice, &[1, 3, 60]) * 60_000;
            body["valid_until"] = end.into();
            ("POST /v1/auth/sessions", Credential::Triple(signer), end)
        };
        let pin = maker.bound.pin.or(body["subaccount"].as_u64());
        if let Some(id) = field(&self.send(at, line, body).await, "id") {
            let new =
                Member::new(kind, &id, proof, &maker.tenant, Bound { pin, ..Bound::until(end) });
            self.add(at, Member { backer: (kind == Session).then_some(at), ..new });
        }
    }

    async fn log_in(&self, at: usize) {
        let (session, body) =
            (self.member(at), some_fields(self.dice, self.now, 0.4, &["subaccount"]));
        let reply = self.send(at, "POST /v1/auth/login", body).await;
        if let Some((id, secret)) = field(&reply, "device_key_id").zip(field(&reply, "secret")) {
            let bound = Bound { pin: session.bound.pin, ..Bound::of(READS.split(','), NEVER) };
            let proof = Credential::Header("x-device-key", secret);
            self.add(at, Member::new(Device, &id, proof, &session.tenant, bound));
        }
    }

    async fn take_token(&self, device: usize) {
        let (kind, line, name, life) = one_of(
            self.dice,
            &[
                (Ticket, "POST /v1/ws-tickets", "ticket", 30_000),
                (WriteToken, "POST /v1/device-pairings", "write_token", 180_000),
            ],
        );
        let reply = self.send(device, line, no_body()).await;
        let Some(secret) = field(&reply, name) else { return };
        let (tenant, bound) = (self.member(device).tenant, Bound::until(NEVER));
        let mailbox =
            format!("/v1/device-pairings/{}", field(&reply, "pairing_id").unwrap_or_default());
        let token = Member::new(kind, "", as_key(&secret), &tenant, bound);
        self.add(device, self.lasting(life, Member { backer: Some(device), mailbox, ..token }));
    }

    async fn end_itself(&self, at: usize) {
        let line = match self.member(at).kind {
            Portal => "DELETE /v1/console/session",
            Device => "POST /v1/auth/logout",
            _ => "DELETE /v1/auth/api-keys/me",
        };
        if line.ends_with("logout") {
            let mut members = self.members();
            members[at].logged_out |= !members.must_be_dead(at, self.now);
        }
        _ = self.end([at, at], (line.to_owned(), no_body()), None).await;
    }

    async fn remove(&self, caller: usize, at: usize) {
        let (target, cascade) = (self.member(at), self.dice.fraction() < 0.7);
        let mut body = json!({ "public_key": target.signer().public_key(), "cascade": cascade });
        let line = if target.kind == Master {
            body["signature_type"] = 1.into();
            "POST /v1/auth/master-keys/remove"
        } else {
            "POST /v1/auth/sessions/revoke"
        };
        let spared = (caller != at).then_some(caller);
        _ = self.end([caller, at], (line.to_owned(), body), cascade.then_some(spared)).await;
    }
}
