//! Tokens, connections and public keys. Each is good only on guarded requests, within its own terms and its key's as
//! they are now.

use futures_util::future::{join, join_all};
use serde_json::{Value, json};

use super::bounds::{Bound, GRANTABLE, some_fields};
use super::family::{Turn, as_key, field, no_body};
use super::members::Kind::{Api, Connection, Public, Token};
use super::members::{Member, NEVER};
use crate::harness::HOME;
use crate::harness::connections::RESOURCE;
use crate::world::{is_unsure, one_of};

pub const ORIGINS: [&str; 2] = ["https://app.example", "https://shop.example"];
const OWN_ROUTES: [&str; 3] =
    ["GET /v1/auth/api-keys/me", "DELETE /v1/auth/api-keys/me", "POST /v1/auth/tokens"];
const OWN_SCOPE: &str = "auth:manage";

impl Turn<'_> {
    /// A new key makes its first tokens while an admin edits, rotates or revokes it. Then the tokens are used.
    pub async fn race_the_first_token(&self, admin: usize, tenant: &str) {
        let Some(key) = self.issue(admin, tenant, Api).await else { return };
        let make = async || {
            self.world.think(self.dice, 10).await;
            self.make_token(key).await
        };
        let change = async {
            match self.dice.fraction() {
                ..0.7 => self.edit(admin, key).await,
                ..0.85 => self.rotate(admin, key).await,
                _ => self.revoke(admin, key).await,
            }
        };
        for token in join(join_all([make(), make()]), change).await.0.into_iter().flatten() {
            self.use_exposed(token).await;
        }
    }

    pub async fn make_token(&self, key: usize) -> Option<usize> {
        let (maker, by_oauth) = (self.member(key), self.dice.fraction() < 0.4);
        let scope = one_of(self.dice, &[None, None, Some(GRANTABLE[1]), Some(GRANTABLE[2])]);
        let mut terms = json!({ "scopes": scope.map(|it| [it]), "expiresIn": 3_600 });
        let reply = if by_oauth {
            let scope = scope.map(|it| format!("&scope={it}")).unwrap_or_default();
            let client = format!("client_id={}&client_secret={}", maker.id, maker.secret());
            let form = format!("grant_type=client_credentials&{client}{scope}");
            let was_dead = self.members().must_be_dead(key, self.now);
            let since = self.members()[key].edits.now();
            let request = self.function.call("POST /oauth/token").form(form);
            let reply = self.world.ask(self.process, request).await;
            // OAuth has a 401 for a suspended key, where Keyward's own routes have a 403.
            let is_suspended = reply.status == 401
                && reply.text.contains("is suspended")
                && self.member(key).edits.may_be("disabled", since, |it| *it == true);
            self.judge(key, was_dead, if is_suspended { 403 } else { reply.status }, &reply);
            reply
        } else {
            terms["expiresIn"] = one_of(self.dice, &[10, 70, 900]).into();
            terms["allowedOrigins"] = json!(one_of(self.dice, &[None, Some([ORIGINS[0]])]));
            self.send(key, "POST /v1/auth/tokens", terms.clone()).await
        };
        let granted = reply.json["access_token"].as_str().map(str::to_owned);
        let secret = field(&reply, "token").or(granted)?;
        self.outcomes.add("token by OAuth", usize::from(by_oauth));

        // OAuth gives only whole seconds from now.
        let [soonest_end, end] = match reply.json["expires_in"].as_i64() {
            Some(seconds) => {
                [self.now + seconds * 1_000, self.latest_now() + seconds * 1_000 + 999]
            }
            None => [reply.json["data"]["expiresAt"].as_i64().unwrap(); 2],
        };
        let life = terms["expiresIn"].as_i64().unwrap() * 1_000;
        let is_as_asked = soonest_end <= self.latest_now() + life
            && end >= self.member(key).soonest_end.min(self.now + life);
        assert!(is_as_asked, "{terms} gave {reply:?}");
        let token = Member::new(Token, "", as_key(&secret), &maker.tenant, Bound::until(end));
        Some(self.add(key, Member { backer: Some(key), soonest_end, terms, ..token }))
    }

    /// Suspends a key, lifts its suspension, or changes its scopes or origins. Then uses what that bears on.
    pub async fn narrow(&self, admin: usize, exposed: usize) {
        let member = self.member(exposed);
        // A connection that a link made has no key to change.
        if member.kind == Connection && member.backer.is_none() {
            return self.use_exposed(exposed).await;
        }
        let body = match self.dice.fraction() {
            ..0.4 => json!({ "disabled": self.dice.fraction() < 0.6 }),
            ..0.7 if member.kind == Public => {
                json!({ "allowedOrigins": [one_of(self.dice, &ORIGINS)] })
            }
            _ => some_fields(self.dice, self.now, 1.0, &["scopes"]),
        };
        let edit = self.edit_with(admin, member.backer.unwrap_or(exposed), body);
        join(edit, self.use_exposed(exposed)).await;
        self.use_exposed(exposed).await;
    }

    pub async fn use_exposed(&self, at: usize) {
        if self.dice.fraction() < 0.15 {
            let (member, line) = (self.member(at), one_of(self.dice, &OWN_ROUTES));
            let request = member.proof.call(self.function, line, no_body());
            if member.kind == Connection {
                // Its token is bound to a resource, and these routes are none.
                let reply = self.world.ask(self.process, request).await;
                return assert!(matches!(reply.status, 401 | 503), "{reply:?}");
            }
            let reply = self.send_request(at, request).await;
            assert!(reply.status >= 400, "it was good on Keyward's own route: {reply:?}");
            let is_wrong = reply.code() == Some("WRONG_CREDENTIAL");
            return self.outcomes.add("kept from an own route", usize::from(is_wrong));
        }
        let member = self.member(at);
        let key = member.backer.unwrap_or(at);
        let scope = one_of(self.dice, &[&GRANTABLE[1..], &GRANTABLE].concat());
        let origin = one_of(self.dice, &[None, Some(0), Some(0), Some(0), Some(1)]);
        let origin = origin.map(|it| ORIGINS[it]);
        let ip = if self.dice.fraction() < 0.1 { "203.0.113.7" } else { HOME };
        let asked = json!({ "key": member.secret(), "scopes": [scope], "origin": origin, "ip": ip, "resource": RESOURCE });

        let was_dead = self.members().must_be_dead(at, self.now);
        let since = self.members()[key].edits.now();
        let request = self.function.call("POST /api/keys/verify").key(&self.world.admin);
        let reply = self.world.ask(self.process, request.json(asked.clone())).await;
        if is_unsure(&reply) {
            return;
        }
        let verdict = reply.ok();
        self.judge(at, was_dead, verdict["status"].as_u64().unwrap() as u16, &verdict);

        let (key_now, code) = (self.member(key), verdict["code"].as_str().unwrap());
        // Whether the terms and the key together can have given this answer to "does the list allow it?".
        let may_allow = |list: &str, wanted: Option<&str>, answer: bool| {
            let allows = |it: &Value| it.as_array().is_none_or(|it| it.contains(&json!(wanted)));
            let by_terms = allows(&member.terms[list]) && wanted != Some(OWN_SCOPE);
            key_now.edits.may_be(list, since, |it| (by_terms && allows(it)) == answer)
        };
        let may_be_disabled = |is: bool| key_now.edits.may_be("disabled", since, |it| *it == is);
        let has_cause = match code {
            "VALID" => {
                self.count_use(key, ip != HOME);
                may_be_disabled(false)
                    && may_allow("scopes", Some(scope), true)
                    && may_allow("allowedOrigins", origin, true)
            }
            "KEY_DISABLED" => may_be_disabled(true),
            "INSUFFICIENT_SCOPE" => may_allow("scopes", Some(scope), false),
            "ORIGIN_NOT_ALLOWED" => may_allow("allowedOrigins", origin, false),
            "IP_NOT_ALLOWED" => ip != HOME,
            "TOKEN_EXPIRED" => member.kind != Public && self.latest_now() >= member.soonest_end,
            "API_KEY_EXPIRED" => key_now.soonest_end < NEVER,
            // `judge` has checked the first. `traffic` checks that a token shares its key's limits exactly.
            "API_KEY_REVOKED" | "RATE_LIMIT_EXCEEDED" | "CREDITS_EXHAUSTED" => true,
            _ => false,
        };
        let story = self.members().story(at);
        assert!(has_cause, "{asked} with {} had no cause for {verdict} {story}", member.terms);
        self.outcomes.add(&format!("{:?}: {code}", member.kind), 1);
    }
}
