//! Connections, made with a pasted key or through a consent link. `exposed` uses their access tokens.

use futures_util::future::join;
use serde_json::{Value, json};

use super::bounds::Bound;
use super::edits::Edits;
use super::family::{Turn, as_key, field, no_body};
use super::members::Kind::{Api, Code, Connection, ConsentLink, Portal};
use super::members::{Member, NEVER, Stage};
use crate::connections::{OFFERED, id_of, stored, with_link};
use crate::harness::connections::{Visit, encoded};
use crate::harness::{Reply, Request};
use crate::world::one_of;

impl Turn<'_> {
    /// A customer pastes a key into the consent page. An admin changes that key meanwhile, or afterwards.
    pub async fn connect_with_a_key(&self, admin: usize, beside: usize) {
        let key = match self.dice.fraction() {
            ..0.6 => self.issue(admin, &self.member(beside).tenant, Api).await.unwrap_or(beside),
            _ => beside,
        };
        let change = async {
            self.world.think(self.dice, 30).await;
            match self.dice.fraction() {
                ..0.15 => self.revoke(admin, key).await,
                ..0.3 => self.edit(admin, key).await,
                _ => {}
            }
        };
        if let (Some(at), ()) = join(self.connect(key, self.begin().await), change).await {
            self.narrow(admin, at).await;
        }
    }

    /// A tenant whose keys have credits cannot use a link, so it is often a new one.
    pub async fn connect_by_link(&self, admin: usize, beside: usize) {
        let new = if self.dice.fraction() < 0.6 { self.new_account(admin).await } else { None };
        let tenant = &self.member(new.map_or(beside, |master| self.add(admin, master))).tenant;
        let visit = self.begin().await;
        let line = format!("POST /api/tenants/{tenant}/portal-link");
        let reply = self.send(admin, line, json!({ "challenge": visit.fields["challenge"] })).await;
        let Some(url) = field(&reply, "url") else { return };
        let link = Member::new(ConsentLink, "", as_key(""), tenant, Bound::until(NEVER));
        let link = self.add(admin, self.lasting(300_000, Member { backer: Some(admin), ..link }));
        self.connect(link, with_link(visit, &url)).await;
    }

    async fn begin(&self) -> Visit {
        let scope = one_of(self.dice, &["", OFFERED[0], OFFERED[1]]);
        self.application.begin(self.world, &[("scope", scope)]).await
    }

    /// `maker` is an API key or a consent link.
    async fn connect(&self, maker: usize, visit: Visit) -> Option<usize> {
        let (before, was_dead) = (self.member(maker), self.members().must_be_dead(maker, self.now));
        let request = visit.allow(self.function, before.secret());
        let page = self.world.ask(self.process, request).await;
        // The page does not give its reason as a code. `consents` checks that it refuses nobody without cause.
        if page.status != 303 {
            assert!(matches!(page.status, 400 | 429 | 503), "{page:?}");
            return None;
        }
        self.judge(maker, was_dead, 200, &page);
        let (code, backer) = (page.granted_code(), (before.kind == Api).then_some(maker));
        let (id, shown) = (id_of(self.world, &code).await, &visit.fields["scope"]);
        let agreed = self.scopes_of(&before.tenant, &id);
        for scope in shown.split(' ') {
            let is_agreed = agreed.contains(&json!(scope));
            let fits = |held: &Value| held.as_array().unwrap().contains(&json!(scope)) == is_agreed;
            let has_cause = match backer {
                Some(key) => self.members()[key].edits.may_be("scopes", before.edits.now(), fits),
                None => is_agreed,
            };
            assert!(has_cause, "{shown} gave {agreed:?}: {}", self.members().story(maker));
        }
        let terms = json!({ "scopes": agreed });
        let (edits, soonest_end) = (Edits::after(&terms), self.now + 60_000);
        let new =
            Member::new(Code, &id, as_key(""), &before.tenant, Bound::of(shown.split(' '), NEVER));
        let at = self.add(maker, Member { backer, terms, edits, soonest_end, ..new });
        if !self.trade(at, self.application.exchange(self.function, &code, &[])).await {
            return None;
        }
        self.outcomes.add(&format!("connected by {:?}", before.kind), 1);
        self.use_exposed(at).await;
        Some(at)
    }

    fn scopes_of(&self, tenant: &str, id: &str) -> Vec<Value> {
        let item = stored(self.world, tenant).into_iter().find(|it| it["id"]["S"] == id).unwrap();
        item["scopes"]["L"].as_array().unwrap().iter().map(|it| it["S"].clone()).collect()
    }

    /// No refresh token is sent again after a 503, so none is ever reused. `refreshes` does that.
    pub async fn refresh(&self, at: usize) {
        let Some(pair) = self.members()[at].pair.take() else { return };
        if self.trade(at, pair.refresh(self.function, &[])).await {
            self.outcomes.add("refreshes", 1);
        }
        self.use_exposed(at).await;
    }

    /// Sends a code or a refresh token, and gives whether it got tokens.
    async fn trade(&self, at: usize, request: Request) -> bool {
        let was_dead = self.members().must_be_dead(at, self.now);
        let reply = self.world.ask(self.process, request).await;
        self.judge(at, was_dead, status_of_grant(&reply), &reply);
        if reply.status == 200 {
            let (pair, member) = (self.application.connected(&reply), &mut self.members()[at]);
            (member.kind, member.soonest_end) = (Connection, self.now + 3_600_000);
            (member.proof, member.pair) = (as_key(&pair.access_token), Some(pair));
        }
        reply.status == 200
    }

    /// The customer or the application ends a connection, while it is being refreshed.
    pub async fn disconnect(&self, at: usize) {
        let connection = self.member(at);
        let caller = connection.backer.or_else(|| self.pick_beside(at, &[Api, Portal]));
        let caller = caller.filter(|_| self.dice.fraction() < 0.5);
        let end = async {
            if let Some(caller) = caller {
                let line = format!("DELETE /v1/auth/connections/{}", connection.id);
                _ = self.end([caller, at], (line, no_body()), None).await;
                return;
            }
            self.members()[at].revoked.reach(Stage::Sent);
            let form = encoded(&[("token", connection.secret())], &[]);
            let request = self.function.call("POST /oauth/revoke").form(form);
            match self.world.ask(self.process, request).await {
                reply if reply.status == 200 => self.members()[at].revoked = Stage::Acknowledged,
                reply => _ = reply.has_status(503),
            }
        };
        join(end, self.refresh(at)).await;
        self.use_exposed(at).await;
    }
}

/// OAuth answers a dead credential with a 400, where the rest of the API has a 401.
fn status_of_grant(reply: &Reply) -> u16 {
    match reply.status {
        200 | 503 => reply.status,
        400 if reply.json["error"] == "invalid_grant" => 401,
        _ => panic!("{reply:?}"),
    }
}
