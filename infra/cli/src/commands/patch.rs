//! Turns an `update` command's flags, and its `--clear`, into the fields of a patch.

use anyhow::{Result, ensure};

pub struct Changes {
    cleared: Vec<String>,
    any: bool,
}

impl Changes {
    pub fn clearing(cleared: Vec<String>) -> Self {
        Self { cleared, any: false }
    }

    pub fn field<T>(&mut self, name: &str, value: Option<T>) -> Result<Option<Option<T>>> {
        let cleared = self.cleared.iter().any(|field| field == name);
        ensure!(!(cleared && value.is_some()), "{name} cannot be both set and cleared");
        let changed = cleared || value.is_some();
        self.any |= changed;
        Ok(changed.then_some(value))
    }

    pub fn any(&self) -> bool {
        self.any
    }
}
