//! Every kind of item, with how it is backed up and what an erasure does to it.
//!
//! An item's key can only be made from its kind, so a new item does not compile until it has a line here.

use keyward_core::error::Result;
use keyward_core::time::Timestamp;

use crate::Table;
use crate::db::item::{Item, ItemKey};
use crate::erasure::blank;

#[derive(Clone, Copy, Debug)]
pub struct ItemRules {
    pub table: Table,
    /// The patterns of its two keys. One that ends in `*` gives only the start.
    keys: (&'static str, &'static str),
    pub backup: Backup,
    pub erasure: Erasure,
}

/// Whether a backup holds an item, and how a restore treats it when it is missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backup {
    /// It is short-lived, or must never come back.
    Never,
    /// It is a list, which a restore makes from the items in it.
    Rebuilt,
    /// A restore learns from it, and does not write it.
    Evidence,
    /// It comes back as it was, before the meters and keys that depend on it.
    Early,
    /// It comes back as it was, once the key or the tenant that it is about has.
    Late,
    /// It comes back marked, so that it cannot pass for a log that was never lost.
    Entry,
    /// It comes back as it was, and is listed.
    Meter,
    /// It grants something, so later changes to it are looked up in the audit log.
    Grant(Grant),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    Key,
    Tenant,
    Endpoint,
    Tier,
    Setting,
}

/// What erasing a tenant does to an item.
#[derive(Clone, Copy, Debug)]
pub enum Erasure {
    /// It holds only ids and figures, or is the operator's own.
    Keep,
    /// It is named after an IP address and not a tenant, and expires within the hour.
    Lapses,
    /// The sweep removes its note when it comes to the meter's key.
    ForgetNote,
    Delete(Owner),
    /// These attributes get a placeholder in place of their text.
    Replace(Owner, &'static [&'static str]),
    /// The function gives what is left of the item, if anything.
    Rewrite(Owner, fn(&Item, Timestamp) -> Result<Option<Item>>),
}

/// How to tell which tenants an item belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// The one in its `tenantId`, or else in its partition key.
    Named,
    /// That one. For an admin's request, any that it or its stored response names.
    Mentioned,
    /// That of the key in whose partition it is.
    OfItsKey,
    /// The one that it names. 0.2.0 named none, and then it is that of its key or its delivery.
    OfItsDelivery,
}

macro_rules! kinds {
    ($($name:ident: $table:ident $partition:literal $sort:literal, $backup:expr, $erasure:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum ItemKind { $($name),* }

        impl ItemKind {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn rules(self) -> ItemRules {
                use self::Backup::*;
                use self::Erasure::*;
                use self::Owner::*;
                use self::Grant as Of;
                match self {
                    $(Self::$name => ItemRules {
                        table: Table::$table,
                        keys: ($partition, $sort),
                        backup: $backup,
                        erasure: $erasure,
                    }),*
                }
            }
        }
    };
}

kinds! {
    Key: Keys "KEY#*" "-", Grant(Of::Key), Rewrite(Named, blank::key);
    KeyPrefix: Keys "KEY#*" "PREFIX", Late, Delete(OfItsKey);
    KeyHash: Keys "KEY#*" "HASH_OF", Early, Keep;
    Link: Keys "KEY#*" "CHILD*", Early, Keep;
    Seen: Keys "KEY#*" "SEEN#*", Early, Keep;
    Cascade: Keys "CASCADES" "ROOT#*", Evidence, Delete(Named);
    Ledger: Keys "LEDGER#*" "*", Early, Keep;
    Tenant: Keys "TENANT#*" "-", Grant(Of::Tenant), Rewrite(Named, blank::tenant);
    SelfServed: Keys "TENANT#*" "SELF_SERVED", Early, Keep;
    CreditsMark: Keys "TENANT#*" "CREDITS#*", Early, Keep;
    Pack: Keys "TENANT#*" "PACK#*", Early, Replace(Named, &["reference"]);
    PastTerms: Keys "TENANT#*" "TERMS#*", Early, Keep;
    ExternalId: Keys "EXTERNAL#*" "-", Early, Delete(Named);
    Tier: Keys "TIER#*" "-", Grant(Of::Tier), Keep;
    PastLimits: Keys "TIER#*" "TERMS#*", Early, Keep;
    TierList: Keys "TIERS" "-", Rebuilt, Keep;
    Settings: Keys "SETTINGS" "-", Grant(Of::Setting), Keep;
    Selling: Keys "SETTINGS" "SELLING", Grant(Of::Setting), Keep;
    OAuth: Keys "OAUTH" "-", Grant(Of::Setting), Keep;
    RingMark: Keys "RING" "-", Evidence, Keep;
    Migration: Keys "MIGRATION" "-", Never, Keep;
    WaitingErasure: Keys "ERASURES" "TENANT#*", Rebuilt, Keep;
    Sweep: Keys "ERASURES" "SWEEP", Never, Keep;

    Meter: Counters "METER#*" "-", Meter, ForgetNote;
    Alert: Counters "ALERT#*" "*", Early, Keep;
    Settlement: Counters "SETTLEMENT#*" "-", Never, Keep;
    RefundRequest: Counters "REFUNDS#*" "*", Never, Keep;
    Refunded: Counters "REFUNDED#*" "-", Never, Keep;
    Fence: Counters "FENCE#*" "SLOT#*", Never, Keep;
    Pause: Counters "PAUSE#*" "-", Never, Keep;
    Refusals: Counters "REFUSALS#*" "-", Never, Keep;
    Lockout: Counters "LOCKOUT#*" "-", Never, Lapses;

    History: Usage "USAGE#*" "*", Early, Keep;
    Charges: Usage "CHARGES#*" "*", Early, Rewrite(Named, blank::page);
    Debits: Usage "DEBITS#*" "*", Never, Keep;
    Adjustment: Usage "ADJUSTMENTS#*" "*", Early, Replace(Named, &["reason", "reference"]);
    Reference: Usage "REFERENCE#*" "*", Early, Delete(Named);
    Statement: Usage "STATEMENTS#*" "*", Early, Keep;

    Change: Audit "AUDIT#*" "-", Entry, Rewrite(Named, blank::entry);
    Failure: Failures "AUDIT#*" "-", Early, Delete(Named);

    Idempotency: Idempotency "IDEMPOTENCY#*" "-", Never, Rewrite(Mentioned, blank::response);
    RequestId: Idempotency "REQUEST#*" "-", Never, Keep;
    Pairing: Idempotency "PAIRING#*" "-", Never, Delete(Named);

    Endpoint: Webhooks "ENDPOINTS#*" "*", Grant(Of::Endpoint), Delete(Named);
    Roster: Webhooks "TENANT#*" "ENDPOINTS", Rebuilt, Delete(Named);
    Hook: Webhooks "TENANT#*" "HOOK#*", Late, Delete(Named);
    Event: Webhooks "EVENT#*" "-", Never, Rewrite(Named, blank::event);
    Delivery: Webhooks "LINE#*" "DELIVERY#*", Never, Rewrite(Named, blank::delivery);
    Attempt: Webhooks "LINE#*" "ATTEMPT#*", Never, Delete(OfItsDelivery);
    Replay: Webhooks "LINE#*" "REPLAY", Never, Keep;
    OldSecret: Webhooks "LINE#*" "ERASE#*", Late, Keep;
    Reminder: Webhooks "REMINDER#*" "-", Late, Keep;
    SentReminder: Webhooks "REMINDER#*" "SENT#*", Early, Keep;
    Schedule: Webhooks "SCHEDULE#*" "-", Late, Keep;
    Slots: Webhooks "SLOTS#*" "-", Never, Keep;
    Socket: Webhooks "TENANT#*" "SOCKET#*", Never, Delete(Named);
    SocketById: Webhooks "SOCKET#*" "-", Never, Delete(Named);
    Logout: Webhooks "TENANT#*" "LOGOUT#*", Never, Keep;

    Market: Reference "MARKETS" "*", Early, Keep;
    Prediction: Reference "MARKET#*" "PREDICTION#*", Early, Keep;
    Account: Reference "TENANT#*" "ACCOUNT#*", Early, Keep;
    Position: Reference "TENANT#*" "POSITION#*", Early, Keep;
    Trade: Reference "TENANT#*" "TRADE#*", Early, Keep;
    Payment: Reference "TENANT#*" "PAYMENT#*", Early, Replace(Named, &["reference"]);
    PaymentRefund: Reference "TENANT#*" "REFUND#*", Early, Keep;
    Merchant: Reference "TENANT#*" "MERCHANT", Early, Delete(Named);
    ProviderEvent: Reference "PROVIDER_EVENT#*" "-", Early, Keep;
}

impl ItemKind {
    /// `None` for an item that this version does not know.
    pub fn of(key: &ItemKey) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.has(key))
    }

    pub(crate) fn has(self, key: &ItemKey) -> bool {
        let ItemRules { table, keys: (partition, sort), .. } = self.rules();
        let fits = |pattern: &str, text: &str| {
            pattern.strip_suffix('*').map_or(pattern == text, |start| text.starts_with(start))
        };
        table == key.table && fits(partition, &key.partition) && fits(sort, &key.sort)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A copy of a table does not say which table it was, so the keys alone must tell.
    #[test]
    fn only_the_two_audit_tables_share_a_pattern() {
        let overlap = |a: &str, b: &str| {
            let covers = |a: &str, b: &str| a.strip_suffix('*').is_some_and(|it| b.starts_with(it));
            a == b || covers(a, b) || covers(b, a)
        };
        let mut shared = Vec::new();
        for (at, a) in ItemKind::ALL.iter().enumerate() {
            for b in &ItemKind::ALL[at + 1..] {
                let (one, other) = (a.rules().keys, b.rules().keys);
                shared.extend(
                    (overlap(one.0, other.0) && overlap(one.1, other.1)).then_some((*a, *b)),
                );
            }
        }
        assert_eq!(shared, [(ItemKind::Change, ItemKind::Failure)]);
    }
}
