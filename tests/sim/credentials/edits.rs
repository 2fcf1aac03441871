//! What a key's fields can have been while a request was under way, given the edits that clients sent.

use serde_json::{Value, json};

#[derive(Clone, Default)]
pub struct Edits {
    all: Vec<Edit>,
    /// Rises whenever an edit is sent or acknowledged.
    clock: usize,
}

#[derive(Clone)]
struct Edit {
    fields: Value,
    sent: usize,
    /// An edit that is never acknowledged may take effect at any time.
    acknowledged: Option<usize>,
}

impl Edits {
    /// Starts from the record that a new key came with.
    pub fn after(record: &Value) -> Self {
        let fields = json!({
            "scopes": record["scopes"],
            "allowedOrigins": record["allowedOrigins"],
            "disabled": record["status"] == "disabled",
        });
        Self { all: vec![Edit { fields, sent: 0, acknowledged: Some(0) }], clock: 0 }
    }

    pub fn now(&self) -> usize {
        self.clock
    }

    /// Gives the edit's number.
    pub fn send(&mut self, fields: &Value) -> usize {
        self.clock += 1;
        self.all.push(Edit { fields: fields.clone(), sent: self.clock, acknowledged: None });
        self.all.len() - 1
    }

    pub fn acknowledge(&mut self, edit: usize) {
        self.clock += 1;
        self.all[edit].acknowledged = Some(self.clock);
    }

    /// Forgets an edit that certainly had no effect.
    pub fn withdraw(&mut self, edit: usize) {
        self.all[edit].fields = Value::Null;
    }

    /// Whether a request that began at `since` can have seen a value of `field` that `fits`.
    pub fn may_be(&self, field: &str, since: usize, fits: impl Fn(&Value) -> bool) -> bool {
        let edits = || self.all.iter().filter(|edit| edit.fields.get(field).is_some());
        let settled = edits().filter(|edit| edit.acknowledged.is_some_and(|at| at <= since));
        let last_sent = settled.map(|edit| edit.sent).max().unwrap_or(0);
        let stands = |edit: &&Edit| edit.acknowledged.is_none_or(|at| at >= last_sent);
        edits().filter(stands).any(|edit| fits(&edit.fields[field]))
    }
}
