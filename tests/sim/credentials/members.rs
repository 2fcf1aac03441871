//! What the clients know of each credential: who made it, and what has been done to end it.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use keyward_core::random::Random;
use serde_json::Value;

use super::bounds::Bound;
use super::edits::Edits;
use crate::harness::connections::Connected;
use crate::harness::signer::{Credential, Signer};
use crate::world::one_of;

pub const NEVER: i64 = i64::MAX;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Admin,
    StaticAdmin,
    Api,
    ReadOnly,
    Link,
    Portal,
    Master,
    Session,
    Device,
    Ticket,
    WriteToken,
    Token,
    Public,
    ConsentLink,
    /// A connection that has no tokens yet.
    Code,
    Connection,
}

/// How far the clients have got with a change.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub enum Stage {
    #[default]
    NotAsked,
    Sent,
    Acknowledged,
}

#[derive(Clone, Debug)]
pub struct Cascade {
    pub stage: Stage,
    /// Its answer said that the worker would finish it.
    pub promised: bool,
    pub spared: Option<usize>,
    /// A static key goes on making keys, and only the members before this one are sure to be taken.
    pub before: usize,
}

#[derive(Clone)]
pub struct Member {
    pub kind: Kind,
    /// Empty for a token, whose id its holder never learns.
    pub id: String,
    pub proof: Credential,
    pub tenant: String,
    pub maker: Option<usize>,
    pub predecessor: Option<usize>,
    /// The member whose end is also this one's.
    pub backer: Option<usize>,
    pub revoked: Stage,
    /// A device that logs out leaves its tokens working.
    pub logged_out: bool,
    pub cascades: Vec<Cascade>,
    /// The earliest end that anyone has asked for.
    pub soonest_end: i64,
    pub bound: Bound,
    /// An admin's edit is in flight.
    pub busy: bool,
    pub self_served: bool,
    /// How many of its uses are known to have worked.
    pub passed: u64,
    /// Where a write token writes.
    pub mailbox: String,
    pub edits: Edits,
    /// What the maker of a `Token` asked for, or what the customer of a `Connection` agreed to.
    pub terms: Value,
    /// A connection's tokens, unless its refresh token has been sent and has got no successor.
    pub pair: Option<Connected>,
}

#[derive(Default)]
pub struct Members {
    pub all: Vec<Member>,
    /// Tenants that an admin is known to have given credits, and those where one has tried to clear any.
    pub credited: BTreeSet<String>,
    pub cleared: BTreeSet<String>,
}

impl Stage {
    pub fn reach(&mut self, stage: Self) {
        *self = if stage > *self { stage } else { *self };
    }
}

impl Member {
    pub fn new(kind: Kind, id: &str, proof: Credential, tenant: &str, bound: Bound) -> Self {
        Self {
            kind,
            id: id.to_owned(),
            proof,
            tenant: tenant.to_owned(),
            maker: None,
            predecessor: None,
            backer: None,
            revoked: Stage::NotAsked,
            logged_out: false,
            cascades: Vec::new(),
            soonest_end: bound.end,
            bound,
            busy: false,
            self_served: false,
            passed: 0,
            mailbox: String::new(),
            edits: Edits::default(),
            terms: Value::Null,
            pair: None,
        }
    }

    pub fn secret(&self) -> &str {
        let Credential::Header(_, secret) = &self.proof else {
            panic!("a {:?} has no secret", self.kind)
        };
        secret
    }

    pub fn signer(&self) -> &Signer {
        let (Credential::Envelope(signer) | Credential::Triple(signer)) = &self.proof else {
            panic!("a {:?} does not sign", self.kind)
        };
        signer
    }
}

impl Members {
    pub fn add(&mut self, member: Member) -> usize {
        self.all.push(member);
        self.all.len() - 1
    }

    /// Usually a recent one that may work, so that operations meet each other; otherwise any.
    pub fn pick(&self, dice: &Random, now: i64, fits: impl Fn(&Member) -> bool) -> Option<usize> {
        let fitting = (0..self.all.len()).rev().filter(|at| fits(&self[*at]));
        let choices: Vec<_> = match dice.fraction() < 0.88 {
            true => fitting.filter(|at| !self.must_be_dead(*at, now)).take(6).collect(),
            false => fitting.take(40).collect(),
        };
        (!choices.is_empty()).then(|| one_of(dice, &choices))
    }

    /// The keys of its rotation chain.
    pub fn line_of(&self, at: usize) -> Vec<usize> {
        let first = std::iter::successors(Some(at), |it| self[*it].predecessor).last();
        let next =
            |old: &usize| (*old..self.all.len()).find(|it| self[*it].predecessor == Some(*old));
        std::iter::successors(first, next).collect()
    }

    pub fn must_be_dead(&self, at: usize, now: i64) -> bool {
        let member = &self[at];
        let unbacked = |backer| !self[backer].logged_out && self.must_be_dead(backer, now);
        now >= member.bound.end
            || member.revoked == Stage::Acknowledged
            || self.is_taken(at, Stage::Acknowledged)
            || member.backer.is_some_and(unbacked)
    }

    pub fn may_be_dead(&self, at: usize, now: i64) -> bool {
        let member = &self[at];
        now >= member.soonest_end
            || member.revoked >= Stage::Sent
            || self.is_taken(at, Stage::Sent)
            || member.backer.is_some_and(|backer| self.may_be_dead(backer, now))
    }

    /// Whether a cascade that has got to `stage` reaches it.
    pub fn is_taken(&self, at: usize, stage: Stage) -> bool {
        self.is_reached(&[at], stage)
    }

    /// `path` runs from the member in question up to one of its ancestors.
    fn is_reached(&self, path: &[usize], stage: Stage) -> bool {
        let top = path[path.len() - 1];
        let reaches = |cascade: &Cascade| {
            cascade.stage >= stage
                && (stage == Stage::Sent || top < cascade.before)
                && cascade.spared.is_none_or(|spared| !path.contains(&spared))
        };
        let above = |parent| self.is_reached(&[path, &[parent]].concat(), stage);
        self[top].maker.is_some_and(|it| self[it].cascades.iter().any(reaches) || above(it))
            || self[top].predecessor.is_some_and(above)
    }

    /// Its ancestry and all that was done to it, for a failure's message.
    pub fn story(&self, at: usize) -> String {
        let it = &self[at];
        let own = format!(
            "\n{at}: {:?} {} by {:?} after {:?}, revoked {:?}, {:?}, {:?}",
            it.kind, it.id, it.maker, it.predecessor, it.revoked, it.cascades, it.bound
        );
        it.maker.iter().chain(&it.predecessor).fold(own, |all, above| all + &self.story(*above))
    }
}

impl Index<usize> for Members {
    type Output = Member;

    fn index(&self, at: usize) -> &Member {
        &self.all[at]
    }
}

impl IndexMut<usize> for Members {
    fn index_mut(&mut self, at: usize) -> &mut Member {
        &mut self.all[at]
    }
}
